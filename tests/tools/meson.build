tools_tests = executable(
  'tools_tests',
  files(
    'members_test.cc',
    'operator_test.cc',
    'programs_test.cc',
    'text_test.cc',
    'watching_test.cc',
    'workshop.cc',
  ),
  cpp_args: [
    '-DFOSTERFS_PROGRAM_FOLDER="@0@"'.format(meson.project_build_root() / 'tools'),
    '-DFOSTERFS_SOURCES="@0@"'.format(meson.project_source_root()),
  ],
  dependencies: [tools_dep, support_dep],
)
test('tools', tools_tests, suite: 'unit', depends: programs, timeout: 300)
