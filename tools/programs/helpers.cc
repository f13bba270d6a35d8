// The command lines of the programs that mkfs(8), mount(8) and fsck(8) call.
#include "src/base/error.h"
#include "tools/cli/exit_status.h"
#include "tools/commands/common_options.h"
#include "tools/commands/fsck.h"
#include "tools/mount/mount.h"
#include "tools/programs/help.h"
#include "tools/programs/programs.h"

namespace fosterfs {

int mkfs_main(int argc, char** argv) {
  Program program("mkfs.fosterfs", "Make a fosterfs volume.",
                  {.usage = kExitUsage, .failure = kExitFailed});
  const Command command = program.top();
  MkfsArguments arguments;
  command.footer(help::kMkfs);
  command.operand("DATA", "A block device or an image file, created if it is missing",
                  arguments.data);
  add_volume_options(command, arguments, "The volume's size (default: all of DATA, or 4G)");
  command.flag("-q,--quiet", "Print only warnings and errors", arguments.quiet);
  command.action([&] {
    make_volume(arguments, program.console());
    return kExitDone;
  });
  return program.run(argc, argv);
}

int mount_main(int argc, char** argv) {
  Program program("mount.fosterfs", "Mount a fosterfs volume.",
                  {.usage = kMountUsage, .failure = kMountFailed});
  const Command command = program.top();
  MountArguments arguments;
  command.footer(help::kMount);
  command.operand("MEMBER", "The data device, the log, uuid=UUID or label=LABEL", arguments.member);
  command.operand("MNT", "The mount point", arguments.mount_point);
  command.repeated("-o,--options", "OPTIONS", "Mount options, separated by commas",
                   arguments.option_lists);
  command.flag("--foreground", "Stay until unmounted, and report to stderr", arguments.foreground);
  command.flag("-s,--sloppy", "Ignore unknown mount options", arguments.sloppy);
  command.flag("-f,--fake", "Check the options and members, but do not mount", arguments.fake);
  command.flag("-n,--no-mtab", "Accepted for mount(8); no mtab is written anyway", [] {});
  command.flag("-v,--verbose", "Say what is done", arguments.verbose);
  command.value("-N,--namespace", "NS", "Refused; run the mount under nsenter(1)",
                [](const std::string&) { fail(ENOTSUP, "-N is not supported; use nsenter"); });
  command.action([&] { return run_mount(arguments, program.console()); });
  return program.run(argc, argv);
}

int fsck_main(int argc, char** argv) {
  Program program("fsck.fosterfs", "Check a fosterfs volume that is not mounted.",
                  {.usage = kFsckUsage, .failure = kFsckOperationalError});
  const Command command = program.top();
  FsckArguments arguments;
  MemberRequest typed;
  command.footer(help::kFsck);
  command.operand("MEMBER", "The data device, the log, uuid=UUID or label=LABEL", typed.member);
  const Option no = command.flag("-n", "Write nothing (the default)", [] {});
  const Option yes = command.flag("-p,-y,-a", "Write back bad pages, rebuilt from log and archive",
                                  arguments.repair);
  yes.excludes({no});
  command
      .flag("--salvage", "Give up lost parts of the tree for good, and keep the rest",
            arguments.salvage)
      .needs(yes);
  command.flag("-f", "Accepted for fsck(8); every check is a full one", [] {});
  add_moved_members(command, typed.log, typed.archive);
  add_json(command, arguments.json);
  command.action([&] {
    arguments.members = request_members(typed.member, typed.log, typed.archive);
    return run_fsck(arguments, program.console());
  });
  return program.run(argc, argv);
}

}  // namespace fosterfs
