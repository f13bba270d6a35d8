#include "tools/programs/programs.h"

int main(int argc, char** argv) { return fosterfs::mount_main(argc, argv); }
