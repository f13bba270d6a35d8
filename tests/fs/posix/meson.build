posix_support_lib = static_library(
  'fosterfs_posix_support',
  files('driver.cc', 'model.cc', 'mounted.cc'),
  dependencies: volume_support_dep,
)
posix_support_dep = declare_dependency(link_with: posix_support_lib, dependencies: volume_support_dep)

posix_tests = executable(
  'posix_tests',
  files(
    'content_test.cc',
    'model_test.cc',
    'names_test.cc',
    'reclaim_test.cc',
    'threads_test.cc',
    'waiting_test.cc',
  ),
  dependencies: [posix_support_dep, rapidcheck_dep],
)
test('posix', posix_tests, suite: 'unit', timeout: 600)
