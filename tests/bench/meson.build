executable(
  'engine_bench',
  'engine_bench.cc',
  dependencies: [fs_dep, dependency('benchmark', include_type: 'system')],
  link_with: [volume_support_lib, support_lib],
)
