#include "tools/programs/programs.h"

int main(int argc, char** argv) { return fosterfs::mkfs_main(argc, argv); }
