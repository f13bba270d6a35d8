// All four command lines are in this file because CLI11 is slow to compile.
#include "tools/cli/programs.h"

#include <CLI/CLI.hpp>

#include "src/base/error.h"
#include "tools/cli/console.h"
#include "tools/cli/help.h"
#include "tools/cli/units.h"
#include "tools/commands/admin.h"
#include "tools/commands/fsck.h"
#include "tools/commands/history.h"
#include "tools/commands/mkfs.h"
#include "tools/mount/mount.h"
#include "wal/log_choice.h"

namespace fosterfs {
namespace {

// The forms of the command-line contract that this version lacks.
constexpr std::array<std::string_view, 2> kUnsupportedCommands = {"txn", "inspect"};
// Less would hardly hold an empty volume and a run.
constexpr uint64_t kLeastArchiveLimit = 8 * kMiB;

[[noreturn]] void unsupported(std::string_view what) {
  fail(ENOTSUP, "{} is not supported by this version", what);
}

// What the programs' command lines have in common.
class Program {
 public:
  struct Statuses {
    int usage;
    int failure;
  };

  Program(const char* name, const char* summary, const char* footer, Statuses statuses)
      : app(summary, name), console(name), statuses_(statuses) {
    app.set_version_flag("-V,--version", fmt::format("{} {}", name, FOSTERFS_VERSION));
    app.get_formatter()->column_width(26);
    app.footer(footer);
  }

  // An Error from an option's callback counts as a usage error.
  int run(int argc, char** argv, FunctionRef<int()> body) {
    return console.run(statuses_.failure, [&] {
      reserve_standard_descriptors();
      try {
        app.parse(argc, argv);
      } catch (const CLI::Success& done) {
        return app.exit(done);
      } catch (const CLI::ParseError& error) {
        return refuse(fmt::format("{}; see {} --help", error.what(), app.get_name()));
      } catch (const Error& error) {
        return refuse(error.what());
      }
      return body();
    });
  }

  int refuse(const std::string& message) {
    console.report(Severity::kError, message);
    return statuses_.usage;
  }

  CLI::App app;
  Console console;

 private:
  Statuses statuses_;
};

CLI::Option* add_value(CLI::App& app, const std::string& name, const char* type, const char* help,
                       const std::function<void(const std::string&)>& take) {
  return app.add_option_function<std::string>(name, take, help)->type_name(type);
}

// An empty path, as from an unset shell variable, must not stand for the default.
CLI::Option* add_path(CLI::App& app, const std::string& name, const char* type, const char* help,
                      std::string& path) {
  return add_value(app, name, type, help, [name, &path](const std::string& value) {
    if (value.empty()) fail(EINVAL, "{} cannot be empty", name);
    path = value;
  });
}

void add_operand(CLI::App& app, const char* name, const char* help, std::string& path) {
  add_path(app, name, "", help, path)->required();
}

CLI::Option* add_size(CLI::App& app, const char* name, const char* help,
                      std::optional<uint64_t>& size) {
  return add_value(app, name, "SIZE", help,
                   [name, &size](const std::string& value) { size = parse_size(value, name); });
}

void add_unsupported(CLI::App& app, const char* name) {
  add_value(app, name, "", "", [name](const std::string&) { unsupported(name); })->group("");
}

void add_moved_members(CLI::App& app, std::string& log, std::string& archive) {
  add_path(app, "--log", "PATH", "The log, if it has moved", log);
  add_path(app, "--archive", "DIR", "The archive, if it has moved", archive);
}

CLI::App& add_command(CLI::App& app, const char* name, const char* summary, AdminCommand command,
                      AdminArguments& arguments) {
  CLI::App& sub = *app.add_subcommand(name, summary);
  sub.callback([command, &arguments] { arguments.command = command; });
  if (command == AdminCommand::kStatus) {
    add_operand(sub, "TARGET", "A MNT or a MEMBER", arguments.target);
  } else {
    add_operand(sub, "MNT", "The mount point, or any path under it", arguments.target);
  }
  return sub;
}

Role parse_role(const std::string& name) {
  for (const Role role : {Role::kData, Role::kLog, Role::kArchive}) {
    if (name == role_name(role)) return role;
  }
  fail(EINVAL, "--role: '{}' is not data, log or archive", name);
}

void add_replace_options(CLI::App& replace, AdminArguments& arguments) {
  CLI::Option* target =
      add_path(replace, "NEW", "", "A device, image or folder, created if it is missing",
               arguments.replacement);
  replace.add_flag("--wait", arguments.wait, "Show progress, and return when the restore is done");
  replace.add_flag("-f,--force", arguments.force, "Overwrite a file system on NEW");
  add_value(replace, "--role", "ROLE", "The member to replace: data (default), log or archive",
            [&arguments](const std::string& role) { arguments.role = parse_role(role); });
  CLI::Option* add =
      replace.add_flag("--add", arguments.add, "Keep the log, and make NEW its mirror");
  add_path(replace, "--old", "PATH", "Which of two working logs to replace", arguments.old_path)
      ->excludes(add);
  replace.add_flag("--cancel", arguments.cancel, "Give up the replace that is under way")
      ->excludes(target);
  replace.parse_complete_callback([&arguments] {
    if (arguments.replacement.empty() && !arguments.cancel)
      fail(EINVAL, "NEW is required; see fosterfs --help");
    if (arguments.role != Role::kLog && (arguments.add || !arguments.old_path.empty())) {
      fail(EINVAL, "--add and --old need --role log");
    }
  });
}

void add_grow_options(CLI::App& grow, AdminArguments& arguments) {
  add_value(grow, "SIZE", "", "The new size (default: all of the data device)",
            [&arguments](const std::string& value) {
              arguments.size = parse_size(value, "SIZE");
              if (arguments.size == 0U) fail(EINVAL, "SIZE cannot be zero");
            });
}

void add_scrub_options(CLI::App& scrub, AdminArguments& arguments) {
  const auto add_action = [&](const char* name, ScrubAction action, const char* help) {
    return scrub.add_flag_callback(name, [action, &arguments] { arguments.scrub = action; }, help);
  };
  CLI::Option* wait =
      scrub.add_flag("--wait", arguments.wait, "Show progress, and return when the scrub is done");
  CLI::Option* rate =
      add_size(scrub, "--rate", "Read at most SIZE a second; 0 lifts the limit", arguments.rate);
  CLI::Option* resume = add_action("--resume", ScrubAction::kResume, "Go on with a paused scrub");
  CLI::Option* pause =
      add_action("--pause", ScrubAction::kPause, "Stop the scrub, keeping its place");
  pause->excludes(wait, rate, resume);
  add_action("--cancel", ScrubAction::kCancel, "Give the scrub up")
      ->excludes(wait, rate, resume, pause);
}

void add_retention_options(CLI::App& app, MkfsArguments& arguments) {
  add_value(app, "--retain", "DURATION", "How long every moment is kept (at first: 24h)",
            [&arguments](const std::string& value) {
              arguments.retain =
                  std::chrono::ceil<std::chrono::seconds>(parse_duration(value, "--retain"));
            });
  add_value(app, "--archive-limit", "SIZE", "The most that the archive may take; 0 for no limit",
            [&arguments](const std::string& value) {
              const uint64_t limit = parse_size(value, "--archive-limit");
              if (limit != 0 && limit < kLeastArchiveLimit)
                fail(EINVAL, "--archive-limit: '{}' is less than 8M", value);
              arguments.archive_limit = limit;
            });
}

void add_volume_options(CLI::App& app, MkfsArguments& arguments, const char* size_help) {
  app.add_flag("-f,--force", arguments.force, "Overwrite an existing file system or archive");
  app.add_option("-L,--label", arguments.label, "A name for the volume")->type_name("LABEL");
  add_size(app, "--size", size_help, arguments.size);
  const CLI::Option* log = app.add_option("--log")
                               ->description("The log (default: DATA.log); a second is its mirror")
                               ->type_name("PATH")
                               ->multi_option_policy(CLI::MultiOptionPolicy::TakeAll);
  add_size(app, "--log-size", "The log's size (default: all of it, or 64M to 1G)",
           arguments.log_size);
  add_path(app, "--archive", "DIR", "The archive (default: DATA.archive)", arguments.archive);
  add_retention_options(app, arguments);
  app.parse_complete_callback([log, &arguments] {
    arguments.logs = log->results();
    if (std::ranges::count(arguments.logs, "") != 0) fail(EINVAL, "--log cannot be empty");
    if (arguments.logs.size() > wal::kMaxLogs) fail(EINVAL, "--log may be given at most twice");
  });
}

// The commands that work on an archive, and which of them was given.
class HistoryCommands {
 public:
  explicit HistoryCommands(CLI::App& app) {
    add_mark(add(app, "mark", "Name the present moment, or list or delete such marks", run_mark));
    add_archive(*app.add_subcommand("archive", "List, verify, compact or tune the archive"));
    add_operand(add(app, "backup", "Bring a copy of the archive up to date", run_backup), "DEST",
                "A folder, created if it is missing", arguments_.destination);
    add_restore(add(app, "restore", "Make a new volume from an archive", run_restore));
  }

  bool given() const { return command_ != nullptr; }
  int run(EventSink& events) const { return command_(arguments_, events); }

 private:
  CLI::App& add(CLI::App& app, const char* name, const char* summary, HistoryCommand command) {
    CLI::App& sub = *app.add_subcommand(name, summary);
    sub.preparse_callback([this, command](size_t) { command_ = command; });
    add_operand(sub, "TARGET", "A MNT, a MEMBER or an archive's folder", arguments_.target);
    return sub;
  }

  void add_mark(CLI::App& mark) {
    CLI::Option* name = add_path(mark, "NAME", "", "The mark; none to list them", arguments_.mark);
    mark.add_flag("-d,--delete", arguments_.remove, "Delete the mark")->needs(name);
    mark.add_flag("-l,--list")->description("List the marks")->excludes(name);
  }

  void add_archive(CLI::App& archive) {
    archive.require_subcommand(1);
    add(archive, "list", "Show the runs, the span of history and the marks", list_archive);
    add(archive, "verify", "Read and check every file", verify_archive);
    add(archive, "compact", "Fold all history that has expired", compact_archive);
    add(archive, "pause", "Stop archiving until the log is nearly full", pause_archive);
    add(archive, "resume", "Go on archiving", resume_archive);
    CLI::App& set = add(archive, "set", "Change the retention or the limit", set_archive);
    add_retention_options(set, arguments_.volume);
    set.callback([&volume = arguments_.volume] {
      if (!volume.retain && !volume.archive_limit) fail(EINVAL, "give --retain or --archive-limit");
    });
  }

  void add_restore(CLI::App& restore) {
    add_operand(restore, "DATA", "The new block device or image file", arguments_.volume.data);
    add_path(restore, "--until", "TIME", "Stop at this time or mark", arguments_.until);
    add_path(restore, "--from-log", "LOG", "Add what this log has beyond the archive",
             arguments_.from_log);
    add_volume_options(restore, arguments_.volume,
                       "The volume's size (default: all of DATA, or as before)");
  }

  HistoryArguments arguments_;
  HistoryCommand command_ = nullptr;
};

}  // namespace

int mkfs_main(int argc, char** argv) {
  Program program("mkfs.fosterfs", "Make a fosterfs volume.", help::kMkfs,
                  {.usage = kExitUsage, .failure = kExitFailed});
  CLI::App& app = program.app;
  MkfsArguments arguments;
  add_operand(app, "DATA", "A block device or an image file, created if it is missing",
              arguments.data);
  add_volume_options(app, arguments, "The volume's size (default: all of DATA, or 4G)");

  return program.run(argc, argv, [&] {
    make_volume(arguments, program.console);
    return kExitDone;
  });
}

int mount_main(int argc, char** argv) {
  Program program("mount.fosterfs", "Mount a fosterfs volume.", help::kMount,
                  {.usage = kMountUsage, .failure = kMountFailed});
  CLI::App& app = program.app;
  MountArguments arguments;
  add_operand(app, "MEMBER", "The data device or the log", arguments.member);
  add_operand(app, "MNT", "The mount point", arguments.mount_point);
  // One string a time: read into a vector, CLI11 would swallow operands and split at brackets.
  const CLI::Option* options = app.add_option("-o,--options")
                                   ->description("Mount options, separated by commas")
                                   ->type_name("OPTIONS")
                                   ->multi_option_policy(CLI::MultiOptionPolicy::TakeAll);
  app.add_flag("--foreground", arguments.foreground, "Stay until unmounted, and report to stderr");
  app.add_flag("-s,--sloppy", arguments.sloppy, "Ignore unknown mount options");
  app.add_flag("-f,--fake", arguments.fake, "Check the options and members, but do not mount");
  app.add_flag("-n,--no-mtab")->description("Accepted for mount(8); no mtab is written anyway");
  app.add_flag("-v,--verbose", arguments.verbose, "Say what is done");
  add_unsupported(app, "-N,--namespace");

  return program.run(argc, argv, [&] {
    arguments.option_lists = options->results();
    return run_mount(arguments, program.console);
  });
}

int fsck_main(int argc, char** argv) {
  Program program("fsck.fosterfs", "Check a fosterfs volume that is not mounted.", help::kFsck,
                  {.usage = kFsckUsage, .failure = kFsckOperationalError});
  CLI::App& app = program.app;
  std::string member;
  std::string log;
  std::string archive;
  bool repair = false;
  bool salvage = false;
  add_operand(app, "MEMBER", "The data device or the log", member);
  CLI::Option* no = app.add_flag("-n")->description("Write nothing (the default)");
  CLI::Option* yes =
      app.add_flag("-p,-y,-a", repair, "Write back bad pages, rebuilt from log and archive")
          ->excludes(no);
  app.add_flag("--salvage", salvage, "Give up lost parts of the tree for good, and keep the rest")
      ->needs(yes);
  app.add_flag("-f")->description("Accepted for fsck(8); every check is a full one");
  add_moved_members(app, log, archive);

  return program.run(argc, argv, [&] {
    return run_fsck({request_members(member, log, archive), repair, salvage}, program.console);
  });
}

int fosterfs_main(int argc, char** argv) {
  Program program("fosterfs", "Watch and mend a fosterfs volume.", help::kFosterfs,
                  {.usage = kExitUsage, .failure = kExitFailed});
  CLI::App& app = program.app;
  AdminArguments arguments;
  app.require_subcommand(1);
  CLI::App& status = add_command(app, "status", "Show the state, any problem, and how to mend it",
                                 AdminCommand::kStatus, arguments);
  status.add_flag("--json", arguments.json, "Print JSON, with every counter");
  add_moved_members(status, arguments.log, arguments.archive);
  add_command(app, "sync", "Make all earlier changes durable and archived", AdminCommand::kSync,
              arguments);
  add_command(app, "unmount", "Unmount, and wait for the daemon to exit", AdminCommand::kUnmount,
              arguments);
  add_command(app, "fail", "Take the data device out of service", AdminCommand::kFail, arguments);
  add_replace_options(
      add_command(app, "replace", "Put a new member in place of another, while mounted",
                  AdminCommand::kReplace, arguments),
      arguments);
  add_grow_options(
      add_command(app, "grow", "Enlarge the volume, while mounted", AdminCommand::kGrow, arguments),
      arguments);
  add_scrub_options(add_command(app, "scrub", "Verify and repair all pages, and verify the archive",
                                AdminCommand::kScrub, arguments),
                    arguments);
  HistoryCommands history(app);

  const std::string word = argc > 1 ? argv[1] : "-";
  app.preparse_callback([&](size_t) {
    if (std::ranges::count(kUnsupportedCommands, word) != 0) unsupported("the command " + word);
    const auto is_named = [&](const CLI::App* command) { return command->check_name(word); };
    if (!word.starts_with('-') && app.get_subcommands(is_named).empty()) {
      fail(EINVAL, "unknown command '{}'; see fosterfs --help", word);
    }
  });
  return program.run(argc, argv, [&] {
    return history.given() ? history.run(program.console) : run_admin(arguments, program.console);
  });
}

}  // namespace fosterfs
