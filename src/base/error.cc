#include "src/base/error.h"

#include <syslog.h>

#include <cstdio>
#include <cstdlib>
#include <system_error>

namespace fosterfs {

ErrorKind kind_of(int code) {
  switch (code) {
    case ENOSPC:
    case EDQUOT:
    case ENOMEM:
    case ENOBUFS:
    case EMFILE:
    case ENFILE:
    case ENOLCK:
    case EAGAIN:     // no thread to be had
    case ECANCELED:  // the same, from io_uring
      return ErrorKind::kShortage;
    case kDamaged:
      return ErrorKind::kDamage;
    case ENODEV:
    case ENXIO:
    case ENOMEDIUM:
    case ETIMEDOUT:
      return ErrorKind::kMemberDead;
    case EIO:
    case EREMOTEIO:
    case ENODATA:  // the block layer's word for a medium error
    case EILSEQ:   // and for a failed integrity check
    case ENOLINK:  // and for a failed transport
    case EINTR:
      return ErrorKind::kPassing;
    default:
      return ErrorKind::kBadRequest;
  }
}

std::string describe_errno(int code) { return std::generic_category().message(code); }

void invariant_broken(const char* condition, const char* file, int line) {
  const std::string message = fmt::format("{}:{}: broken invariant: {}", file, line, condition);
  syslog(LOG_CRIT, "%s", message.c_str());
  fmt::print(stderr, "fosterfs: {}\n", message);
  std::abort();
}

}  // namespace fosterfs
