#include "tools/txn/commands.h"

#include "src/base/error.h"
#include "tools/cli/exit_status.h"
#include "tools/cli/listing.h"
#include "tools/cli/units.h"
#include "tools/commands/common_options.h"
#include "tools/txn/client.h"
#include "tools/txn/run.h"

namespace fosterfs {
namespace {

constexpr std::chrono::days kLongestIdleLimit{7};

}  // namespace

TxnCommands::TxnCommands(Program& program)
    : program_(program),
      txn_(program.top().subcommand("txn", "Change many files at once, or not at all")),
      idle_limit_(kDefaultIdleSeconds) {
  const Command run =
      add("run", "Run a command, and commit if it succeeds", false, &TxnCommands::run);
  run.value("--retry", "N", "Run it again after a conflict, at most N times",
            [this](const std::string& value) { retries_ = parse_number(value, "--retry"); });
  run.rest("COMMAND", command_);

  const Command begin =
      add("begin", "Begin one, and print its view's path", false, &TxnCommands::begin);
  begin.value("--idle", "DURATION", "Abort it after so long without use (default: 1h)",
              [this](const std::string& value) {
                const Duration limit = parse_duration(value, "--idle");
                if (limit < std::chrono::seconds(1) || limit > kLongestIdleLimit) {
                  fail(EINVAL, "--idle must lie between 1s and 7d");
                }
                idle_limit_ = std::chrono::ceil<std::chrono::seconds>(limit);
              });
  add_json(begin, json_);

  add("commit", "Make its changes visible and durable", true, &TxnCommands::commit);
  add("abort", "Discard its changes", true, &TxnCommands::abort);
  add_json(add("diff", "List what a commit would change", true, &TxnCommands::diff), json_);
  add_json(add("list", "List the open ones", false, &TxnCommands::list), json_);
  txn_.examples({"txn run /mnt -- ./upgrade.sh", "txn run --retry 5 /mnt -- git pull",
                 "txn begin /mnt", "txn commit \"$view\""});
}

Command TxnCommands::add(const char* name, const char* summary, bool takes_view,
                         int (TxnCommands::*action)() const) {
  const Command command = txn_.subcommand(name, summary);
  takes_view ? command.operand("VIEW", "The path that txn begin has printed", target_)
             : command.operand("MNT", "The mount point, or any path under it", target_);
  command.action([this, action] { return (this->*action)(); });
  return command;
}

int TxnCommands::run() const {
  return run_in_transaction(target_, command_, retries_, program_.console());
}

int TxnCommands::begin() const {
  const std::string view = begin_transaction(find_top_mount(target_), idle_limit_);
  if (json_) {
    Listing listing(true);
    listing.field("view", view);
    listing.finish();
  } else {
    // A script needs the very bytes.
    output_is_terminal() ? print_line(view) : print_result(view + "\n");
  }
  return kExitDone;
}

int TxnCommands::commit() const {
  const std::optional<std::string> conflict = ViewHandle(target_).commit();
  if (!conflict) return kExitDone;
  program_.console().report(Severity::kError, describe_conflict(*conflict));
  return kExitConflict;
}

int TxnCommands::abort() const {
  ViewHandle(target_).abort();
  return kExitDone;
}

int TxnCommands::diff() const {
  const std::map<std::string, char> changes = ViewHandle(target_).diff();
  if (!json_) {
    for (const auto& [path, letter] : changes) print_line(fmt::format("{} {}", letter, path));
    return kExitDone;
  }
  const std::map<char, std::string> words{{'A', "added"}, {'M', "modified"}, {'D', "deleted"}};
  Listing listing(true);
  listing.table("changes", {{"change"}, {"path"}});
  for (const auto& [path, letter] : changes) listing.row({words.at(letter), path});
  listing.finish();
  return kExitDone;
}

int TxnCommands::list() const {
  const std::vector<OpenTransaction> open = list_transactions(find_top_mount(target_));
  if (open.empty() && !json_) return kExitDone;
  Listing listing(json_);
  listing.table("transactions",
                {{"uid", 6}, {"pid", 8}, {"age_seconds"}, {"idle_seconds"}, {"view"}});
  for (const OpenTransaction& one : open) {
    listing.row({one.owner, one.process != 0 ? Value(one.process) : Value(),
                 static_cast<uint64_t>(one.age.count()), static_cast<uint64_t>(one.idle.count()),
                 one.view});
  }
  listing.finish();
  return kExitDone;
}

}  // namespace fosterfs
