#include <nlohmann/json.hpp>

#include "tests/mount/mount_test.h"

namespace fosterfs::testing {

Status::Status(const std::string& json) {
  const nlohmann::json flat = nlohmann::json::parse(json).flatten();
  for (const auto& [field, value] : flat.items()) {
    fields_[field] = value.is_string() ? value.get<std::string>() : value.dump();
  }
}

const std::string& Status::text(const std::string& field) const {
  const auto found = fields_.find(field);
  if (found == fields_.end()) fail(ENOENT, "the status lacks {}", field);
  return found->second;
}

}  // namespace fosterfs::testing
