// The four programs: each parses its command line, runs, and returns its exit status.
#pragma once

namespace fosterfs {

int mkfs_main(int argc, char** argv);
int mount_main(int argc, char** argv);
int fsck_main(int argc, char** argv);
int fosterfs_main(int argc, char** argv);

}  // namespace fosterfs
