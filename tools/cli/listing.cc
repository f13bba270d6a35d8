#include "tools/cli/listing.h"

#include <algorithm>
#include <utility>

#include "fs/control/protocol.h"
#include "fs/host/text.h"
#include "src/base/bytes.h"
#include "tools/cli/console.h"
#include "tools/cli/moment.h"

namespace fosterfs {
namespace {

constexpr size_t kBufferBytes = 64 * kKiB;

struct AsJson {
  std::string operator()(std::monostate /*none*/) const { return "null"; }
  std::string operator()(bool value) const { return value ? "true" : "false"; }
  std::string operator()(uint64_t number) const { return std::to_string(number); }
  std::string operator()(ByteCount size) const { return std::to_string(size.bytes); }
  std::string operator()(WallTime time) const { return std::to_string(unix_seconds(time)); }
  std::string operator()(const std::string& text) const { return json_string(text); }
};

struct AsText {
  std::string operator()(std::monostate /*none*/) const { return "-"; }
  std::string operator()(bool value) const { return value ? "yes" : "no"; }
  std::string operator()(uint64_t number) const { return std::to_string(number); }
  std::string operator()(ByteCount size) const { return format_size(size.bytes); }
  std::string operator()(WallTime time) const { return format_time(time); }
  std::string operator()(const std::string& text) const { return printable(text); }
};

std::string spaced(std::string name) {
  std::ranges::replace(name, '_', ' ');
  return name;
}

}  // namespace

void Listing::field(const char* name, const Value& value) {
  if (!json_ && !columns_.empty()) pending_ += '\n';
  begin_member(name);
  pending_ += json_ ? std::visit(AsJson(), value)
                    : fmt::format("{:>16}: {}\n", spaced(name), std::visit(AsText(), value));
}

void Listing::list(const char* name, const std::vector<std::string>& texts) {
  table(name, {{""}});
  for (const std::string& text : texts) {
    pending_ += json_ ? (rows_ == 0 ? "\n    " : ",\n    ") + json_string(text)
                      : "  " + printable(text) + '\n';
    ++rows_;
  }
}

void Listing::table(const char* name, std::vector<Column> columns) {
  if (!json_) pending_ += fmt::format("{}{}:\n", started_ ? "\n" : "", spaced(name));
  begin_member(name);
  columns_ = std::move(columns);
  if (json_) pending_ += '[';
}

void Listing::row(const std::vector<Value>& values) {
  FOSTERFS_CHECK(values.size() == columns_.size());
  std::vector<std::string> cells(values.size());
  if (json_) {
    pending_ += rows_ == 0 ? "\n    {" : ",\n    {";
    for (size_t i = 0; i < values.size(); ++i) {
      pending_ += fmt::format("{}\"{}\": {}", i == 0 ? "" : ", ", columns_[i].name,
                              std::visit(AsJson(), values[i]));
    }
    pending_ += '}';
  } else {
    if (rows_ == 0) {
      std::ranges::transform(columns_, cells.begin(),
                             [](const Column& column) { return spaced(column.name); });
      add_text_row(cells);
    }
    std::ranges::transform(values, cells.begin(),
                           [](const Value& value) { return std::visit(AsText(), value); });
    add_text_row(cells);
  }
  ++rows_;
  if (pending_.size() >= kBufferBytes) print_result(std::exchange(pending_, ""));
}

void Listing::finish() {
  end_table();
  if (json_) pending_ += started_ ? "\n}\n" : "{}\n";
  print_result(std::exchange(pending_, ""));
}

void Listing::begin_member(const char* name) {
  end_table();
  if (json_) pending_ += fmt::format("{}\n  \"{}\": ", started_ ? ',' : '{', name);
  started_ = true;
}

void Listing::end_table() {
  if (columns_.empty()) return;
  if (json_) pending_ += rows_ == 0 ? "]" : "\n  ]";
  if (!json_ && rows_ == 0) pending_ += "  none\n";
  columns_.clear();
  rows_ = 0;
}

void Listing::add_text_row(const std::vector<std::string>& cells) {
  for (size_t i = 0; i < cells.size(); ++i) {
    const size_t width = std::max(columns_[i].width, std::string_view(columns_[i].name).size());
    pending_ += "  " + cells[i];
    if (i + 1 < cells.size()) pending_.append(width - std::min(width, cells[i].size()), ' ');
  }
  pending_ += '\n';
}

}  // namespace fosterfs
