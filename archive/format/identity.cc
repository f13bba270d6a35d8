#include "archive/format/identity.h"

#include <array>
#include <optional>

#include "archive/format/file_names.h"
#include "src/base/error.h"
#include "src/base/function_ref.h"

namespace fosterfs::archive {
namespace {

constexpr std::array kIdentityFiles{"fosterfs-archive.1", "fosterfs-archive.2"};
constexpr uint64_t kMaxIdentitySize = 64 * kKiB;
constexpr std::string_view kMovePrefix = "fosterfs-moved-from.";

std::string move_note(uint64_t generation) { return fmt::format("{}{}", kMovePrefix, generation); }

Superblock decode_copy(const FileStore& store, const std::string& name, ByteView bytes) {
  try {
    return decode_superblock(bytes);
  } catch (const Error& error) {
    fail(error.code(), "cannot use {}/{}: {}", store.path(), name, error.what());
  }
}

Superblock read_copy(FileStore& store, const std::string& name) {
  const auto file = store.open(name);
  Bytes bytes(std::min(file->size(), kMaxIdentitySize));
  file->read(0, bytes);
  return decode_copy(store, name, bytes);
}

// What `read` gives for the first copy for which it does not throw.
Superblock first_copy(const FileStore& store, FunctionRef<Superblock(const char*)> read) {
  std::optional<Error> failure;
  for (const char* name : kIdentityFiles) {
    try {
      return read(name);
    } catch (const Error& error) {
      if (error.code() == ENOTSUP || error.is_shortage()) throw;
      if (error.code() != ENOENT && !failure) failure = error;
    }
  }
  if (failure) throw Error(*failure);
  fail(EMEDIUMTYPE, "{} is not a fosterfs archive", store.path());
}

}  // namespace

std::vector<std::string> check_identity(FileStore& store) {
  std::vector<std::string> damage;
  for (const char* name : kIdentityFiles) {
    try {
      read_copy(store, name);
    } catch (const Error& error) {
      if (error.is_shortage() || !store_answers(store)) throw;
      damage.emplace_back(error.what());
    }
  }
  return damage;
}

void note_move(FileStore& from, FileStore& to) {
  for (const std::string& name : from.list()) {
    if (name.starts_with(kMovePrefix)) to.create()->publish(name);
  }
  to.create()->publish(move_note(read_identity(from).generation));
}

bool was_moved_from(FileStore& store, uint64_t generation) {
  return std::ranges::binary_search(store.list(), move_note(generation));
}

bool store_answers(FileStore& store) {
  return std::ranges::any_of(kIdentityFiles, [&](const char* name) {
    try {
      decode_copy(store, name, store.read_uncached(name, kMaxIdentitySize));
      return true;
    } catch (const Error& error) {
      if (error.is_shortage()) throw;
      return error.is_damage() || error.code() == EMEDIUMTYPE;
    }
  });
}

void format_store(FileStore& store, const Superblock& identity) {
  encode_superblock(identity);  // refuses a path that is too long
  const std::vector<std::string> names = store.list();
  // The old identity goes first and for good, so that a crash cannot leave it without its runs.
  for (const std::string& name : names) {
    if (std::ranges::count(kIdentityFiles, name) > 0) store.remove(name);
  }
  store.recover();
  for (const std::string& name : names) {
    if (PartName::parse(name) || parse_unfinished(name) || is_marks_file(name) ||
        parse_damage_note(name) || name.starts_with(kMovePrefix)) {
      store.remove(name);
    }
  }
  store.recover();
  write_identity(store, identity);
}

void write_identity(FileStore& store, const Superblock& identity) {
  const Bytes encoded = encode_superblock(identity);
  for (const char* name : kIdentityFiles) {
    const auto draft = store.create();
    draft->append(encoded);
    draft->publish(name);
  }
}

Superblock read_identity(FileStore& store) {
  return first_copy(store, [&](const char* name) { return read_copy(store, name); });
}

void probe_identity(FileStore& store, const VolumeId& volume) try {
  const Superblock found = first_copy(store, [&](const char* name) {
    return decode_copy(store, name, store.read_uncached(name, kMaxIdentitySize));
  });
  if (found.volume != volume) {
    fail(EMEDIUMTYPE, "{} has become the archive of another volume", store.path());
  }
} catch (const Error& error) {
  if (error.is_shortage() || error.kind() == ErrorKind::kPassing) throw;
  throw Error(ErrorKind::kMemberDead, error.code(), error.what());
}

}  // namespace fosterfs::archive
