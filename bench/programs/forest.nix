# Keeps `slots` trees of 256 leaves, and grows and drops another in each of `steps` steps. Nix has no clock.
{ slots, steps }:
let
  grow = depth: seed:
    if depth == 0 then { weight = seed; }
    else [ (grow (depth - 1) (2 * seed)) (grow (depth - 1) (2 * seed + 1)) ];
  weigh = tree:
    if builtins.isList tree then weigh (builtins.elemAt tree 0) + weigh (builtins.elemAt tree 1) else tree.weight;
  mix = sum: weight: let all = 31 * sum + weight; in all - all / 1000003 * 1000003;
  forest = builtins.genList (grow 8) slots;
  weighAll = sum: builtins.foldl' (sum: tree: mix sum (weigh tree)) sum forest;
in
weighAll (builtins.foldl' (sum: step: mix sum (weigh (grow 8 step))) (weighAll 0) (builtins.genList (step: step) steps))
