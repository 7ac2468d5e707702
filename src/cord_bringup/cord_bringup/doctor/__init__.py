"""The checks of `cord doctor`. They only look: nothing is sent that could move a device."""
