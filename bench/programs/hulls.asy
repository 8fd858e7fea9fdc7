// Joins the convex hulls of clouds of points into paths and measures them. Run it with -u count=POINTS.
int count;
usersetting();

struct Point {
    pair at;
    string label;
    void operator init(int i) {
        at = (sin(i * 12.9898) * cos(i * 0.37), sin(i * 78.233));
        label = "p" + string(i);
    }
}

pair[] lower_hull(Point[] cloud) {
    pair[] hull;
    for (Point p : sort(cloud, new bool(Point a, Point b) { return a.at.x < b.at.x; })) {
        while (hull.length > 1 && cross(hull[hull.length - 1] - hull[hull.length - 2], p.at - hull[hull.length - 2]) <= 0)
            hull.pop();
        hull.push(p.at);
    }
    return hull;
}

Point[][] clouds;
real total = 0;
for (int first = 0; first < count; first += 200) {
    clouds.push(sequence(new Point(int i) { return Point(first + i); }, 200));
    total += arclength(operator ..(... lower_hull(clouds[clouds.length - 1])));
}
write(clouds.length, total);
