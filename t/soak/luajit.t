# LuaJIT, which keeps pointers in NaN boxes and in memory that it maps itself, prints the same under RTGC_STRESS.
use v5.36;
use Rtgc;
use Test::More;

same_under_stress('luajit', 'luajit', "$root/t/fixtures/work.lua", 200);

my $result = same_under_stress('luajit with malloc through its FFI', 'luajit', spew("$scratch/ffi.lua", <<'END'));
local ffi = require "ffi"
ffi.cdef "void *malloc(size_t);"
local kept, sum = {}, 0
for step = 1, 1000000 do
    local slot = step * 7919 % 5003
    if kept[slot] then sum = sum + kept[slot][0] + kept[slot][49] end
    kept[slot] = ffi.cast("double *", ffi.C.malloc(400))
    kept[slot][0], kept[slot][49] = step, slot
end
print(sum)
END
cmp_ok $result->{stats}{reclaimed_bytes}, '>', 100 << 20, 'the blocks that it dropped were reclaimed';

done_testing;
