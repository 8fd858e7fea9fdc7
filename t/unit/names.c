/* Patterns match as LeakSanitizer's do, and C++ symbols are brought to the names that people write. */
#include "support.h"

#include "core/elf/plain_name.h"
#include "core/sites/lists.h"

#include <fnmatch.h>

static void random_text(char *text, size_t most, const char *letters, uint64_t *random)
{
    const size_t length = next_random(random) % most;
    for (size_t i = 0; i < length; i++)
        text[i] = letters[next_random(random) % strlen(letters)];
    text[length] = '\0';
}

static void check_patterns(uint64_t *random)
{
    size_t wrong = 0, matched = 0;
    for (int round = 0; round < 50000; round++) {
        char body[8], name[12], pattern[16], glob[16];
        random_text(body, sizeof body, "ab*", random);
        random_text(name, sizeof name, "ab", random);
        snprintf(pattern, sizeof pattern, "%s%s%s", round & 1 ? "^" : "", body, round & 2 ? "$" : "");
        snprintf(glob, sizeof glob, "%s%s%s", round & 1 ? "" : "*", body, round & 2 ? "" : "*");
        wrong += pattern_matches(pattern, name) != !fnmatch(glob, name, 0);
        matched += pattern_matches(pattern, name);
    }
    ok(wrong == 0 && matched > 10000 && matched < 40000, "patterns match as fnmatch's do (%zu do not)", wrong);
}

int main(void)
{
    static const char *const names[][2] = {
        {"main", ""},
        {"_Z4growv", "grow()"},
        {"_ZL4deepi", "deep()"},
        {"_Z4makeIiEPT_v", "make<>()"},
        {"_ZN5cache5TableIiE4growEv", "cache::Table<>::grow()"},
        {"_ZNK5cache5Table4nameB5cxx11Ev", "cache::Table::name()"},
        {"_ZN5cache5TableC2Em", "cache::Table::Table()"},
        {"_ZN5cache5TableD1Ev", "cache::Table::~Table()"},
        {"_ZN5cache5TableixEm", "cache::Table::operator()"},
        {"_ZN12_GLOBAL__N_14loadEv", "()::load()"},
        {"_ZZ5servevENKUlvE_clEv", "serve()"},
        {"_ZNSt6vectorISt4pairIi5EntryESaIS2_EE17_M_realloc_insertIJRKS2_EEEvDpOT_",
         "std::vector<>::_M_realloc_insert<>()"},
        {"_ZN4RingILi16ELb1EE4pushEv", "Ring<>::push()"},
    };
    for (size_t i = 0; i < COUNT(names); i++)
        ok(!strcmp(plain_name_of_symbol(names[i][0]).bytes, names[i][1]), "%s is \"%s\" (got \"%s\")", names[i][0],
           names[i][1], plain_name_of_symbol(names[i][0]).bytes);
    char written[] = "(anonymous namespace)::Table<std::pair<int, int>>::grow(int (*)(void))";
    plain_name_simplify(written);
    ok(!strcmp(written, "()::Table<>::grow()"), "a written name loses what is between its brackets (%s)", written);

    uint64_t random = test_seed();
    check_patterns(&random);
    char *end = (char *)map_private(2 * PAGE) + PAGE;
    must(mprotect(end, PAGE, PROT_NONE) == 0);
    size_t named = 0;
    for (int round = 0; round < 50000; round++) {
        char symbol[40] = "_Z";
        random_text(symbol + 2, sizeof symbol - 2, "NIELSTCDBZ_t0129a", &random);
        named += plain_name_of_symbol(strcpy(end - strlen(symbol) - 1, symbol)).length > 0;
    }
    is(named, 50000, "a broken symbol is never read beyond its end");
    return done_testing();
}
