# This way a file of tests compiles in half the time. The code under test keeps its optimisation.
gtest_dep = declare_dependency(
  dependencies: dependency('gtest_main'),
  compile_args: get_option('b_sanitize') == 'none' ? '-Og' : '-O0',
)
rapidcheck_dep = cpp.find_library('rapidcheck')

subdir('support')
subdir('src')
subdir('wal')
subdir('archive')
subdir('restore')
subdir('fs')
subdir('sim')
subdir('tools')
subdir('fuzz')
subdir('mount')
subdir('bench')
