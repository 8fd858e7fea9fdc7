/* No shape of heap overflows the marker, and garbage that points at itself goes too. */
#include "hazard.h"

enum { LENGTH = 1 << 20 };

struct cell {
    struct cell *leaf, *next, *other_leaf;
};

static struct cell *volatile comb;
static struct cell **volatile wide;

static struct cell *cell(struct cell *leaf, struct cell *next, struct cell *other_leaf)
{
    struct cell *made = malloc(sizeof *made);
    *made = (struct cell){leaf, next, other_leaf};
    return made;
}

static struct cell *leaf(void)
{
    struct cell *made = cell(NULL, NULL, NULL);
    return made->leaf = made;
}

/* In whichever order a marker takes the fields, it must set one leaf aside for each cell of the spine. */
static void build(void)
{
    for (int i = 0; i < LENGTH / 2; i++)
        comb = cell(leaf(), comb, leaf());
    wide = calloc(LENGTH, sizeof *wide);
    for (int i = 0; i < LENGTH; i++)
        wide[i] = cell(leaf(), NULL, NULL);
}

static void check(void)
{
    size_t spine = 0, fans = 0;
    for (struct cell *at = comb; at; at = at->next)
        spine += at->leaf->leaf == at->leaf && at->other_leaf->leaf == at->other_leaf;
    for (int i = 0; i < LENGTH; i++)
        fans += wide[i]->leaf->leaf == wide[i]->leaf;
    is(spine, LENGTH / 2, "a list of half a million cells with two leaves each is intact");
    is(fans, LENGTH, "an array of a million chains is intact");
}

int main(void)
{
    hide(build);
    rtgc_collect();
    ok(rtgc_stat("reclaimed_blocks") < 100, "nothing is reclaimed while all is reachable");
    hide(check);
    comb = NULL;
    wide = NULL;
    rtgc_collect();
    ok(rtgc_stat("reclaimed_blocks") >= LENGTH / 2 * 7 - 100, "all of it goes once dropped (%lu blocks)",
       rtgc_stat("reclaimed_blocks"));
    return done_testing();
}
