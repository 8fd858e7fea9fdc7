/* Every form of C++ new and delete. */
#include "support.h"

#include <malloc.h>
#include <new>

static const std::align_val_t wide{4096};
static const size_t bytes = 2000;
static volatile size_t impossible = SIZE_MAX / 2;
static int handler_calls;

static void pair(const char *name, size_t alignment, void *(*make)(size_t), void (*destroy)(void *))
{
    size_t before = mallinfo2().uordblks;
    bool good = true;
    for (int i = 0; i < 4000; i++) {
        void *block = make(bytes);
        good &= block && (uintptr_t)block % alignment == 0 && malloc_usable_size(block) >= bytes;
        destroy(block);
    }
    destroy(nullptr);
    ok(good && mallinfo2().uordblks < before + MIB, "%s: allocates from our heap, aligned, and frees", name);

    bool threw = false, null = false;
    handler_calls = 0;
    std::set_new_handler([] {
        if (++handler_calls == 3)
            std::set_new_handler(nullptr);
    });
    try {
        null = !make(impossible);
    } catch (const std::bad_alloc &) {
        threw = true;
    }
    ok(strstr(name, "nothrow") ? null : threw, "%s: fails as the standard says", name);
    is(handler_calls, 3, "after calling the new handler until it is removed");

    std::set_new_handler([] { throw std::bad_alloc(); });
    threw = false;
    try {
        null = !make(impossible);
    } catch (const std::bad_alloc &) {
        threw = true;
        null = false;
    }
    ok(strstr(name, "nothrow") ? null : threw, "%s: fails in the same way when the handler throws", name);
    std::set_new_handler(nullptr);
}

#define PAIR(alignment, make, destroy) \
    pair(                              \
        #make " with " #destroy, alignment, [](size_t n) { return operator make; }, [](void *p) { operator destroy; })

int main()
{
    using std::nothrow;
    PAIR(16, new (n), delete (p));
    PAIR(16, new[](n), delete[](p));
    PAIR(16, new (n, nothrow), delete (p, nothrow));
    PAIR(16, new[](n, nothrow), delete[](p, nothrow));
    PAIR(4096, new (n, wide), delete (p, wide));
    PAIR(4096, new[](n, wide), delete[](p, wide));
    PAIR(4096, new (n, wide, nothrow), delete (p, wide, nothrow));
    PAIR(4096, new[](n, wide, nothrow), delete[](p, wide, nothrow));
    PAIR(16, new (n), delete (p, bytes));
    PAIR(16, new[](n), delete[](p, bytes));
    PAIR(4096, new (n, wide), delete (p, bytes, wide));
    PAIR(4096, new[](n, wide), delete[](p, bytes, wide));
    char *a = new char[0], *b = new char[0];
    ok(a && b && a != b, "arrays of no elements are distinct");
    delete[] a;
    delete[] b;
    return done_testing();
}
