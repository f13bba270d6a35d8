fs_deps += [
  dependency('blkid', include_type: 'system'),
  dependency('boost', modules: ['filesystem'], include_type: 'system'),
]
fs_sources += files(
  'archive_folder.cc',
  'child_call.cc',
  'mount_table.cc',
  'paths.cc',
  'signature.cc',
  'target.cc',
  'text.cc',
  'topology.cc',
)
