# gcc and g++ generate the same code under RTGC_STRESS.
use v5.36;
use Rtgc;
use Test::More;

same_under_stress('gcc', qw(gcc -O2 -D_GNU_SOURCE -S -o -), "-I$root/precise-api/include", "$root/t/lib/hazard.c");
same_under_stress('g++', qw(g++ -O1 -S -o -), spew("$scratch/work.cc", <<'END'));
#include <map>

int count(std::map<int, std::map<long, int>> &table, int key)
{
    return table[key][key]++ + table.erase(key + 1);
}
END

done_testing;
