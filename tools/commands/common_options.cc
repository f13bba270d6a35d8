#include "tools/commands/common_options.h"

#include "src/base/error.h"
#include "tools/cli/units.h"
#include "wal/log_choice.h"

namespace fosterfs {
namespace {

// Less would hardly hold an empty volume and a run.
constexpr uint64_t kLeastArchiveLimit = 8 * kMiB;

}  // namespace

void add_json(Command command, bool& json, const char* help) {
  command.flag("--json", help, [&json] {
    json = true;
    narrate_on_stderr();
  });
}

void add_moved_members(Command command, std::string& log, std::string& archive) {
  command.text("--log", "PATH", "The log, if it has moved", log);
  command.text("--archive", "DIR", "The archive, if it has moved", archive);
}

void add_retention_options(Command command, MkfsArguments& arguments) {
  command.value("--retain", "DURATION", "How long every moment is kept (at first: 24h)",
                [&arguments](const std::string& value) {
                  arguments.retain =
                      std::chrono::ceil<std::chrono::seconds>(parse_duration(value, "--retain"));
                });
  command.value("--archive-limit", "SIZE", "The most that the archive may take; 0 for no limit",
                [&arguments](const std::string& value) {
                  const uint64_t limit = parse_size(value, "--archive-limit");
                  if (limit != 0 && limit < kLeastArchiveLimit) {
                    fail(EINVAL, "--archive-limit: '{}' is less than 8M", value);
                  }
                  arguments.archive_limit = limit;
                });
}

void add_volume_options(Command command, MkfsArguments& arguments, const char* size_help) {
  command.flag("-f,--force", "Overwrite an existing file system or archive", arguments.force);
  command.value("-L,--label", "LABEL", "A name for the volume",
                [&arguments](const std::string& label) { arguments.label = label; });
  command.size("--size", size_help, arguments.size);
  command.repeated("--log", "PATH", "The log (default: DATA.log); a second is its mirror",
                   arguments.logs);
  command.size("--log-size", "The log's size (default: all of it, or 64M to 1G)",
               arguments.log_size);
  command.text("--archive", "DIR", "The archive (default: DATA.archive)", arguments.archive);
  add_retention_options(command, arguments);
  add_json(command, arguments.json);
  command.check([&arguments] {
    if (std::ranges::count(arguments.logs, "") != 0) fail(EINVAL, "--log cannot be empty");
    if (arguments.logs.size() > wal::kMaxLogs) fail(EINVAL, "--log may be given at most twice");
  });
}

}  // namespace fosterfs
