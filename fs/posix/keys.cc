#include "fs/posix/keys.h"

#include "src/base/error.h"

namespace fosterfs::posix {
namespace {

constexpr size_t kNumberSize = 8;
constexpr size_t kPrefixSize = kNumberSize + 1;

void store_number(char* to, uint64_t number) {
  for (size_t i = kNumberSize; i-- > 0; number >>= 8) to[i] = static_cast<char>(number);
}

uint64_t load_number(std::string_view from) {
  uint64_t number = 0;
  for (const uint8_t byte : as_bytes(from).first(kNumberSize)) number = number << 8 | byte;
  return number;
}

}  // namespace

Key make_key(InodeId inode, Kind kind, std::initializer_list<uint64_t> numbers) {
  Key key(kPrefixSize + numbers.size() * kNumberSize, '\0');
  store_number(key.data(), inode.value());
  key[kNumberSize] = static_cast<char>(kind);
  size_t at = kPrefixSize;
  for (const uint64_t number : numbers) {
    store_number(&key[at], number);
    at += kNumberSize;
  }
  return key;
}

Key key_after_prefix(Key prefix) {
  while (prefix.back() == '\xff') prefix.pop_back();
  prefix.back() = static_cast<char>(static_cast<uint8_t>(prefix.back()) + 1);
  return prefix;
}

void scan_prefix(Store& store, const Key& prefix, Store::Visitor visit) {
  store.scan(prefix, key_after_prefix(prefix), visit);
}

ParsedKey::ParsedKey(KeyView key) {
  if (key.size() < kPrefixSize) fail(kDamaged, "malformed key");
  inode = InodeId(load_number(key));
  kind = static_cast<Kind>(key[kNumberSize]);
  suffix = key.substr(kPrefixSize);
}

uint64_t ParsedKey::number(size_t index, size_t count) const {
  if (suffix.size() != count * kNumberSize) fail(kDamaged, "malformed key");
  return load_number(suffix.substr(index * kNumberSize));
}

}  // namespace fosterfs::posix
