/* A program that replaces only the basic new and delete gets them from every other form, as the standard says. */
#include "support.h"

#include <new>

static const size_t header = 64;
static int made, destroyed;

__attribute__((noinline)) void *operator new(size_t size)
{
    made++;
    return (char *)malloc(size + header) + header;
}

__attribute__((noinline)) void operator delete(void *block) noexcept
{
    destroyed++;
    free((char *)block - header);
}

int main()
{
    made = destroyed = 0;
    operator delete[](operator new[](10));
    operator delete(operator new(10, std::nothrow), std::nothrow);
    operator delete[](operator new[](10, std::nothrow), std::nothrow);
    operator delete(operator new(10), 10);
    operator delete[](operator new[](10), 10);
    is(made, 5, "array and nothrow new call the program's new");
    is(destroyed, 5, "array, sized and nothrow delete call the program's delete");
    return done_testing();
}
