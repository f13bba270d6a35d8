#include "tests/mount/request_sequence.h"

#include <cstdio>

#include "tests/mount/files.h"

namespace fosterfs::testing {
namespace {

constexpr uint64_t kNames = 12;
constexpr uint64_t kRequestsPerFsync = 30;

}  // namespace

RequestSequence::RequestSequence(std::string directory, uint32_t seed)
    : directory_(std::move(directory)), random_(seed) {
  check(::mkdir(directory_.c_str(), 0755));
  sync();
}

RequestSequence::Request RequestSequence::invent() {
  const auto any_name = [this] { return std::to_string(random_() % kNames); };
  // From a few bytes, which live in the tree, to many pages.
  const auto any_size = [this] { return 1 + (random_() % (uint64_t{512} << random_() % 10)); };
  Request request{.name = any_name(), .offset = any_size()};
  if (!current_.contains(request.name)) return request;

  using enum Request::Kind;
  constexpr std::array kMix{kWrite, kWrite, kWrite, kWrite, kWrite, kTruncate, kRename, kUnlink};
  request.kind = kMix.at(random_() % kMix.size());
  if (request.kind == kRename) request.new_name = any_name();
  if (request.kind == kWrite) request.bytes = noise(random_(), any_size());
  return request;
}

void RequestSequence::send(const Request& request) const {
  const std::string path = directory_ + '/' + request.name;
  switch (request.kind) {
    case Request::Kind::kCreate:
      check(::mknod(path.c_str(), S_IFREG | 0644, 0));
      break;
    case Request::Kind::kWrite:
      // Through its cache, the kernel would split a write at a page that it holds in part.
      write_at(open_file(path, O_WRONLY | O_DIRECT), request.offset, request.bytes);
      break;
    case Request::Kind::kTruncate:
      check(::truncate(path.c_str(), static_cast<off_t>(request.offset)));
      break;
    case Request::Kind::kRename:
      check(::rename(path.c_str(), (directory_ + '/' + request.new_name).c_str()));
      break;
    case Request::Kind::kUnlink:
      check(::unlink(path.c_str()));
      break;
  }
}

void RequestSequence::apply(const Request& request, Files& files) {
  std::string bytes = std::move(files[request.name]);
  files.erase(request.name);
  if (request.kind == Request::Kind::kUnlink) return;
  if (request.kind == Request::Kind::kTruncate) bytes.resize(request.offset);
  if (request.kind == Request::Kind::kWrite) {
    bytes.resize(std::max(bytes.size(), request.offset + request.bytes.size()));
    bytes.replace(request.offset, request.bytes.size(), request.bytes);
  }
  files[request.kind == Request::Kind::kRename ? request.new_name : request.name] =
      std::move(bytes);
}

void RequestSequence::sync() {
  check(::fsync(open_file(directory_, O_RDONLY).get()));
  synced_ = current_;
  unsynced_.clear();
  ++fsyncs_;
}

void RequestSequence::step() {
  // Noted first, since a request that fails may have happened all the same.
  const Request& request = unsynced_.emplace_back(invent());
  apply(request, current_);
  send(request);
  if (random_() % kRequestsPerFsync == 0) sync();
}

size_t RequestSequence::verify() {
  Files found;
  for (const std::string& name : names_in(directory_))
    found[name] = read_file(directory_ + '/' + name);

  size_t applied = 0;
  for (current_ = synced_; current_ != found; ++applied) {
    if (applied == unsynced_.size()) {
      fail(kDamaged, "{} is not as the last fsync left it, nor any of the {} requests after that",
           directory_, applied);
    }
    apply(unsynced_[applied], current_);
  }
  const size_t lost = unsynced_.size() - applied;
  sync();
  return lost;
}

}  // namespace fosterfs::testing
