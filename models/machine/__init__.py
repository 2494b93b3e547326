"""Machine code from LLVM, for the lanes and the differential equations alike."""
