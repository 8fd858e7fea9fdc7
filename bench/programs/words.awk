# Splits random lines into words, and keeps each word's count and the last line that it was in.
BEGIN {
    srand(1)
    for (number = 0; number < ARGV[1]; number++) {
        line = ""
        for (i = 0; i < 8; i++)
            line = line " w" int(rand() * rand() * 20000)
        for (i = split(line, words, " "); i > 0; i--) {
            count[words[i]]++
            last[words[i]] = toupper(line)
        }
    }
    for (word in count)
        total += count[word] * length(last[word])
    print total
}
