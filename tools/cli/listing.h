// A report, as text for people or as one JSON object, from the same calls.
#pragma once

#include <string>
#include <variant>
#include <vector>

#include "src/base/ids.h"
#include "src/io/clock.h"

namespace fosterfs {

// A number in JSON, and like "1.5 MiB" in text.
struct ByteCount {
  uint64_t bytes;
};

// A time is local in text, and seconds since 1970 in JSON. Strings may hold any bytes.
using Value = std::variant<std::monostate, bool, uint64_t, ByteCount, WallTime, std::string>;

// An id that is "none" becomes null.
template <typename Tag>
Value value_of(Id<Tag> id) {
  return id ? Value(id.value()) : Value();
}

// It prints as it goes, so a table may have any length. Names are as in JSON, like "total_bytes".
class Listing {
 public:
  struct Column {
    const char* name;
    size_t width = 0;  // in text; a longer value pushes the rest of its row aside
  };

  explicit Listing(bool json) : json_(json) {}

  void field(const char* name, const Value& value);
  void list(const char* name, const std::vector<std::string>& texts);
  // In JSON, an array of objects, which ends at the next field or table.
  void table(const char* name, std::vector<Column> columns);
  void row(const std::vector<Value>& values);
  // Without this call, little or nothing is printed.
  void finish();

 private:
  void begin_member(const char* name);
  void end_table();
  void add_text_row(const std::vector<std::string>& cells);

  const bool json_;
  std::string pending_;
  bool started_ = false;
  std::vector<Column> columns_;  // of the table that is open
  uint64_t rows_ = 0;
};

}  // namespace fosterfs
