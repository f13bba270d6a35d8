src_deps = [
  dependency('threads'),
  dependency('fmt'),
  dependency('libxxhash'),
  dependency('absl_btree'),
  dependency('absl_flat_hash_map'),
]
src_sources = files(
  'base/aligned_buffer.cc',
  'base/checksum.cc',
  'base/error.cc',
  'base/ids.cc',
)
subdir('io')

src_lib = library('fosterfs_src', src_sources, include_directories: root_include, dependencies: src_deps)
src_dep = declare_dependency(link_with: src_lib, include_directories: root_include, dependencies: src_deps)
