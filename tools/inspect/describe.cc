#include "tools/inspect/describe.h"

#include <map>

#include "fs/posix/keys.h"
#include "src/base/error.h"

namespace fosterfs {
namespace {

using posix::Kind;

constexpr size_t kNumberSize = sizeof(uint64_t);

std::string hex(std::string_view bytes) {
  std::string digits = "0x";
  for (const char byte : bytes) digits += fmt::format("{:02x}", static_cast<uint8_t>(byte));
  return digits;
}

std::string kind_name(Kind kind) {
  static const std::map<Kind, const char*> kNames = {
      {Kind::kInode, "attributes"}, {Kind::kLink, "link"},     {Kind::kXattr, "xattr"},
      {Kind::kInline, "inline"},    {Kind::kExtent, "extent"}, {Kind::kName, "name"},
      {Kind::kCookie, "cookie"},    {Kind::kLease, "lease"},   {Kind::kUnlinked, "unlinked"},
      {Kind::kTruncation, "cut"},   {Kind::kScrub, "scrub"},   {Kind::kDamage, "damage"},
      {Kind::kSalvage, "salvage"}};
  const auto found = kNames.find(kind);
  return found == kNames.end() ? fmt::format("kind {}", static_cast<int>(kind)) : found->second;
}

std::string describe_suffix(const posix::ParsedKey& key) {
  if (key.suffix.empty()) return "";
  if (key.kind == Kind::kName || key.kind == Kind::kXattr) return ' ' + std::string(key.suffix);
  if (key.suffix.size() % kNumberSize != 0) return ' ' + hex(key.suffix);
  const size_t count = key.suffix.size() / kNumberSize;
  std::string numbers;
  for (size_t i = 0; i < count; ++i) numbers += fmt::format(" {}", key.number(i, count));
  return numbers;
}

}  // namespace

const char* type_name(RecordType type) {
  switch (type) {
    case RecordType::kTreeImage:
      return "tree-image";
    case RecordType::kTreeDelta:
      return "tree-delta";
    case RecordType::kDataImage:
      return "data-image";
    case RecordType::kDataDelta:
      return "data-delta";
    default:
      return type == RecordType::kFree ? "free" : "other";
  }
}

const char* tree_name(TreeId tree) { return tree == TreeId::kFiles ? "files" : "free-space"; }

std::string describe_key(TreeId tree, KeyView key) {
  if (key.empty()) return "(no limit)";
  if (tree != TreeId::kFiles || key.size() <= kNumberSize) return hex(key);
  const posix::ParsedKey parsed(key);
  const std::string owner = parsed.inode ? fmt::format("inode {}", parsed.inode) : "volume";
  return fmt::format("{} {}{}", owner, kind_name(parsed.kind), describe_suffix(parsed));
}

std::string describe_checksum(uint64_t checksum) { return fmt::format("{:016x}", checksum); }

}  // namespace fosterfs
