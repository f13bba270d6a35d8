archive_deps = [wal_dep, dependency('liblz4')]
archive_sources = files('archive.cc', 'verify.cc')
subdir('format')
subdir('read')
subdir('write')
subdir('fold')
subdir('mend')
subdir('backup')
subdir('stores')

archive_lib = library('fosterfs_archive', archive_sources, dependencies: archive_deps)
archive_dep = declare_dependency(link_with: archive_lib, dependencies: archive_deps)
