-- Searches a random graph, keeping each route as a linked list and a string.
local count = tonumber(arg[1])
math.randomseed(1)
local towns = {}
for i = 1, count do
    local roads = {}
    for k = 1, 2 + i % 4 do
        roads[k] = { to = math.random(count), length = math.random(100) }
    end
    towns[i] = { name = "town" .. i, roads = roads }
end

for start = 1, 6 do
    local queue, seen, total = { { town = start, length = 0, text = "" } }, { [start] = true }, 0
    for _, route in ipairs(queue) do
        total = total + route.length + #route.text
        for _, road in ipairs(towns[route.town].roads) do
            if not seen[road.to] then
                seen[road.to] = true
                queue[#queue + 1] = { town = road.to, length = route.length + road.length, from = route,
                                      text = route.text .. " " .. towns[road.to].name }
            end
        end
    end
    print(#queue, total)
end
