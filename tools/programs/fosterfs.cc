// The command line of `fosterfs`.
#include "fs/control/report.h"
#include "src/base/error.h"
#include "tools/cli/units.h"
#include "tools/commands/admin.h"
#include "tools/commands/common_options.h"
#include "tools/commands/history.h"
#include "tools/commands/metrics.h"
#include "tools/inspect/inspect.h"
#include "tools/programs/help.h"
#include "tools/programs/programs.h"
#include "tools/txn/commands.h"

namespace fosterfs {
namespace {

constexpr const char* kAnySource = "A MNT, a MEMBER or an archive's folder";
constexpr const char* kStatusAsJson = "Print the status afterwards, as JSON";

// The commands that watch and mend a mounted volume.
class AdminCommands {
 public:
  explicit AdminCommands(Program& program) : program_(program) {
    add_status(
        add("status", "Show the state, any problem, and how to mend it", AdminCommand::kStatus));
    add_metrics(
        program.top().subcommand("metrics", "Print the status in Prometheus's text format"));
    add("sync", "Make all earlier changes durable and archived", AdminCommand::kSync)
        .examples({"sync /mnt"});
    add("unmount", "Unmount, and wait for the daemon to exit", AdminCommand::kUnmount)
        .examples({"unmount /mnt"});
    add("fail", "Take the data device out of service", AdminCommand::kFail).examples({"fail /mnt"});
    add_replace(add("replace", "Put a new member in place of another, while mounted",
                    AdminCommand::kReplace));
    add("wait", "Show the progress of a restore or a mend, until it is done", AdminCommand::kWait)
        .examples({"wait /mnt"});
    add_grow(add("grow", "Enlarge the volume, while mounted", AdminCommand::kGrow));
    add_scrub(
        add("scrub", "Verify and repair all pages, and verify the archive", AdminCommand::kScrub));
    add_upgrade(
        add("upgrade", "Turn on the features of this release", AdminCommand::kUpgradeFormat));
  }

 private:
  Command add(const char* name, const char* summary, AdminCommand which) {
    const Command command = program_.top().subcommand(name, summary);
    if (which == AdminCommand::kStatus) {
      command.text("TARGET", "", "A MNT or a MEMBER (default: all mounted volumes)",
                   arguments_.target);
      add_json(command, arguments_.json, "Print JSON, with every counter");
    } else {
      command.operand("MNT", "The mount point, or any path under it", arguments_.target);
      if (which != AdminCommand::kUnmount) {
        add_json(command, arguments_.json, kStatusAsJson);
      }
    }
    command.action([this, which] {
      arguments_.command = which;
      return run_admin(arguments_, program_.console());
    });
    return command;
  }

  void add_status(Command status) {
    add_moved_members(status, arguments_.log, arguments_.archive);
    status.flag("--check", "Exit with 1 unless healthy and without a problem", arguments_.check);
    status.check([this] {
      if (arguments_.target.empty() && !(arguments_.log.empty() && arguments_.archive.empty())) {
        fail(EINVAL, "--log and --archive need a MEMBER; see fosterfs status --help");
      }
    });
    status.examples({"status", "status --check /mnt", "status --json /dev/sdb | jq -r .state"});
  }

  void add_metrics(Command metrics) {
    metrics.optional_rest("TARGET", targets_);
    metrics.action([this] { return run_metrics(targets_, program_.console()); });
    metrics.examples({"metrics > fosterfs.prom", "metrics /home /srv"});
  }

  void add_replace(Command replace) {
    const Option target = replace.text(
        "NEW", "", "A device, image or folder, created if it is missing", arguments_.replacement);
    replace.flag("--wait", "Show progress, and return when the restore is done", arguments_.wait);
    replace.flag("-f,--force", "Overwrite a file system on NEW", arguments_.force);
    replace.value("--role", "data|log|archive", "The member to replace (default: data)",
                  [this](const std::string& role) { arguments_.role = parse_role(role); });
    const Option add =
        replace.flag("--add", "Keep the log, and make NEW its mirror", arguments_.add);
    replace.text("--old", "PATH", "Which of two working logs to replace", arguments_.old_path)
        .excludes({add});
    replace.size("--log-size", "The size of a new log image (default: as now)", arguments_.size);
    replace.flag("--cancel", "Give up the replace that is under way", arguments_.cancel)
        .excludes({target});
    replace.check([this] {
      if (arguments_.replacement.empty() && !arguments_.cancel) {
        fail(EINVAL, "NEW is required; see fosterfs replace --help");
      }
      if (arguments_.role != Role::kLog && (arguments_.add || !arguments_.old_path.empty())) {
        fail(EINVAL, "--add and --old need --role log");
      }
      if (arguments_.size && arguments_.role != Role::kLog) {
        fail(EINVAL, "--log-size needs --role log");
      }
      if (arguments_.size == 0U) fail(EINVAL, "--log-size cannot be zero");
    });
    replace.examples({"replace --wait /mnt /dev/sdc", "replace --role log --add /mnt /dev/sdd1",
                      "replace --wait --role archive /mnt /srv/new.archive"});
  }

  void add_upgrade(Command upgrade) {
    upgrade.flag("--format", "Upgrade the volume's format; older releases may then refuse it",
                 upgrade_format_);
    upgrade.check([this] {
      if (upgrade_format_) return;
      fail(EINVAL,
           "this release cannot switch programs while mounted; unmount and mount again for that, "
           "or give --format to turn on its features");
    });
    upgrade.examples({"upgrade --format /mnt"});
  }

  void add_grow(Command grow) {
    grow.value("SIZE", "", "The new size (default: all of the data device)",
               [this](const std::string& value) {
                 arguments_.size = parse_size(value, "SIZE");
                 if (arguments_.size == 0U) fail(EINVAL, "SIZE cannot be zero");
               });
    grow.examples({"grow /mnt", "grow /mnt 200G"});
  }

  void add_scrub(Command scrub) {
    const auto add_action = [&](const char* name, ScrubAction action, const char* help) {
      return scrub.flag(name, help, [this, action] { arguments_.scrub = action; });
    };
    const Option wait =
        scrub.flag("--wait", "Show progress, and return when the scrub is done", arguments_.wait);
    const Option rate =
        scrub.size("--rate", "Read at most SIZE a second; 0 lifts the limit", arguments_.rate);
    const Option resume = add_action("--resume", ScrubAction::kResume, "Go on with a paused scrub");
    const Option pause =
        add_action("--pause", ScrubAction::kPause, "Stop the scrub, keeping its place");
    pause.excludes({wait, rate, resume});
    add_action("--cancel", ScrubAction::kCancel, "Give the scrub up")
        .excludes({wait, rate, resume, pause});
    scrub.examples({"scrub --wait --rate 50M /mnt", "scrub --pause /mnt"});
  }

  Program& program_;
  AdminArguments arguments_;
  std::vector<std::string> targets_;
  bool upgrade_format_ = false;
};

// The commands that work on an archive.
class HistoryCommands {
 public:
  explicit HistoryCommands(Program& program) : program_(program) {
    const Command top = program.top();
    add_mark(add(top, "mark", "Name the present moment, or list or delete such marks", run_mark));
    add_archive(top.subcommand("archive", "List, verify, compact or tune the archive"));
    add_backup(add(top, "backup", "Bring a copy of the archive up to date", run_backup));
    add_restore(add(top, "restore", "Make a new volume from an archive", run_checked_restore));
  }

 private:
  Command add(Command parent, const char* name, const char* summary, HistoryCommand run) {
    const Command command = parent.subcommand(name, summary);
    command.operand("SOURCE", kAnySource, arguments_.target);
    command.action([this, run] { return run(arguments_, program_.console()); });
    return command;
  }

  void add_mark(Command mark) {
    const Option name = mark.text("NAME", "", "The mark; none to list them", arguments_.mark);
    mark.flag("-d,--delete", "Delete the mark", arguments_.remove).needs(name);
    mark.flag("-l,--list", "List the marks", [] {}).excludes({name});
    add_json(mark, arguments_.json, "Print the marks afterwards, as JSON");
    mark.examples({"mark /mnt before-upgrade", "mark /mnt", "mark --delete /mnt before-upgrade"});
  }

  void add_archive(Command archive) {
    add_json(add(archive, "list", "Show the runs, the span of history and the marks", list_archive),
             arguments_.json);
    add_json(add(archive, "verify", "Read and check every file", verify_archive), arguments_.json);
    add_json(add(archive, "compact", "Fold all history that has expired", compact_archive),
             arguments_.json);
    add_json(add(archive, "pause", "Stop archiving until the log is nearly full", pause_archive),
             arguments_.json, kStatusAsJson);
    add_json(add(archive, "resume", "Go on archiving", resume_archive), arguments_.json,
             kStatusAsJson);
    const Command set = add(archive, "set", "Change the retention or the limit", set_archive);
    add_retention_options(set, arguments_.volume);
    add_json(set, arguments_.json, kStatusAsJson);
    set.check([&volume = arguments_.volume] {
      if (!volume.retain && !volume.archive_limit) fail(EINVAL, "give --retain or --archive-limit");
    });
    archive.examples(
        {"archive list /mnt", "archive verify /net/backup", "archive set --retain 7d /mnt"});
  }

  void add_backup(Command backup) {
    backup.operand("DEST", "A folder, created if it is missing", arguments_.destination);
    add_json(backup, arguments_.json);
    backup.examples({"backup /mnt /net/backup"});
  }

  void add_restore(Command restore) {
    restore.operand("DATA", "The new block device or image file", arguments_.volume.data);
    restore.text("--until", "TIME", "Stop at this time or mark", arguments_.until);
    restore.text("--from-log", "LOG", "Add what this log has beyond the archive",
                 arguments_.from_log);
    add_volume_options(restore, arguments_.volume,
                       "The volume's size (default: all of DATA, or as before)");
    restore.examples({"restore /net/backup new.img", "restore --until '1h ago' /mnt then.img"});
  }

  Program& program_;
  HistoryArguments arguments_;
};

class InspectCommands {
 public:
  explicit InspectCommands(Program& program)
      : program_(program),
        inspect_(program.top().subcommand("inspect", "Show what the members hold, unchanged")) {
    add("super", "Show a member's superblock", inspect_super, kAnySource);
    add_log(
        add("log", "Show the checkpoint and the log's records", inspect_log, "A MNT or a MEMBER"));
    add_number(add("page", "Show a page and its history", inspect_page, kAnySource), "PAGE", "",
               "The page's number", arguments_.page)
        .required();
    add_tree(add("tree", "Show the nodes of a tree", inspect_tree, kAnySource));
    add_file(add("file", "Show a file's inode and extents", inspect_file, kAnySource));
    inspect_.examples({"inspect super /dev/sdb", "inspect log --limit 20 /mnt",
                       "inspect file /mnt/report.txt", "inspect file /dev/sdb /report.txt",
                       "inspect page /mnt 32", "inspect tree --json /net/backup"});
  }

 private:
  Command add(const char* name, const char* summary, InspectCommand run, const char* source) {
    const Command command = inspect_.subcommand(name, summary);
    command.operand("SOURCE", source, arguments_.source);
    add_json(command, json_);
    command.action([this, run] {
      Listing listing(json_);
      const int status = run(arguments_, listing, program_.console());
      listing.finish();
      return status;
    });
    return command;
  }

  static Option add_number(Command command, const char* name, const char* type, const char* help,
                           std::optional<uint64_t>& number) {
    return command.value(name, type, help, [name, &number](const std::string& value) {
      number = parse_number(value, name);
    });
  }

  void add_log(Command log) {
    add_number(log, "--from", "LSN", "Leave out earlier records", arguments_.from);
    add_number(log, "--page", "PAGE", "Only the records of this page", arguments_.page);
    add_number(log, "--limit", "N", "At most so many records", arguments_.limit);
  }

  void add_tree(Command tree) {
    tree.flag("--free-space", "The tree of free space, not that of files", arguments_.free_space);
    add_number(tree, "--limit", "N", "At most so many nodes", arguments_.limit);
    tree.text("--at", "TIME", "As it was at this time or mark", arguments_.at);
  }

  void add_file(Command file) {
    const Option path =
        file.text("PATH", "", "From the volume's root; by default SOURCE itself", arguments_.path);
    add_number(file, "--inode", "N", "The file with this inode number", arguments_.inode)
        .excludes({path});
    file.text("--at", "TIME", "As it was at this time or mark", arguments_.at);
  }

  Program& program_;
  const Command inspect_;
  InspectArguments arguments_;
  bool json_ = false;
};

}  // namespace

int fosterfs_main(int argc, char** argv) {
  Program program("fosterfs", "Watch and mend a fosterfs volume.",
                  {.usage = kExitUsage, .failure = kExitFailed});
  // Each holds the arguments that its commands are parsed into.
  AdminCommands admin(program);
  HistoryCommands history(program);
  TxnCommands transactions(program);
  InspectCommands inspect(program);
  program.top().footer(help::kFosterfs);
  return program.run(argc, argv);
}

}  // namespace fosterfs
