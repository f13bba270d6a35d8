#include "tools/programs/programs.h"

int main(int argc, char** argv) { return fosterfs::fosterfs_main(argc, argv); }
