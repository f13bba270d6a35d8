#include "tools/programs/programs.h"

int main(int argc, char** argv) { return fosterfs::fsck_main(argc, argv); }
