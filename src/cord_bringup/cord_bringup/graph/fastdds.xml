<?xml version="1.0" encoding="UTF-8"?>
<!-- An image is larger than Fast DDS's shared memory, so a busy reader can miss a part of it. It asks
     for that part at the writer's next heartbeat, which by default is 3 s away. -->
<profiles xmlns="http://www.eprosima.com">
  <data_writer profile_name="cord" is_default_profile="true">
    <historyMemoryPolicy>PREALLOCATED_WITH_REALLOC</historyMemoryPolicy>
    <times>
      <heartbeat_period><sec>0</sec><nanosec>50000000</nanosec></heartbeat_period>
    </times>
  </data_writer>
</profiles>
