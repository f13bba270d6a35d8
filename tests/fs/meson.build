subdir('engine')
subdir('posix')
subdir('check')
subdir('control')
