// The archive's superblock, which is kept in two files.
#pragma once

#include "src/io/file_store.h"
#include "src/member/superblock.h"

namespace fosterfs::archive {

// Starts an empty archive, first removing any other archive's files from the store.
void format_store(FileStore& store, const Superblock& identity);
// Gives an archive another identity in the same volume, and keeps its runs.
void write_identity(FileStore& store, const Superblock& identity);
// The superblock that was last written. Errors are those of decode_superblock.
Superblock read_identity(FileStore& store);

// Throws unless the disk itself, and not just a cache, gives a copy that belongs to `volume`. The
// error is a shortage, one that may pass, or says that the member is dead.
void probe_identity(FileStore& store, const VolumeId& volume);

// A sentence for each copy that is damaged or missing.
std::vector<std::string> check_identity(FileStore& store);

// Notes in `to` that it carries on the marks of `from`, and of the archives that were moved there.
void note_move(FileStore& from, FileStore& to);
bool was_moved_from(FileStore& store, uint64_t generation);

// Whether the store can read anything at all. Throws if a shortage leaves that open.
bool store_answers(FileStore& store);

}  // namespace fosterfs::archive
