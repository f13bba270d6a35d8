#include "src/base/ids.h"

#include <sys/random.h>

#include "src/base/checksum.h"
#include "src/base/error.h"

namespace fosterfs {
namespace {

void fill_random(void* out, size_t size) {
  if (getentropy(out, size) != 0) fail_errno("cannot get random numbers");
}

}  // namespace

VolumeId VolumeId::random() {
  VolumeId id;
  fill_random(id.bytes.data(), id.bytes.size());
  id.bytes[6] = (id.bytes[6] & 0x0f) | 0x40;  // UUID version 4
  id.bytes[8] = (id.bytes[8] & 0x3f) | 0x80;
  return id;
}

std::string VolumeId::to_string() const {
  std::string text;
  for (size_t i = 0; i < bytes.size(); ++i) {
    if (i == 4 || i == 6 || i == 8 || i == 10) text += '-';
    text += fmt::format("{:02x}", bytes[i]);
  }
  return text;
}

uint64_t VolumeId::seed() const { return checksum(bytes); }

uint64_t random_number() {
  uint64_t number = 0;
  fill_random(&number, sizeof number);
  return number;
}

}  // namespace fosterfs
