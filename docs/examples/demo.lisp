; Garbage, deep recursion, mutation, an error and compaction.
(define fib (lambda (n) (if (< n 2) n (+ (fib (- n 1)) (fib (- n 2))))))
(print (fib 20))

(define range (lambda (from to) (if (< from to) (cons from (range (+ from 1) to)) '())))
(define map (lambda (f list) (if list (cons (f (car list)) (map f (cdr list))) '())))
(define sum (lambda (list total) (if list (sum (cdr list) (+ total (car list))) total)))
(define squares (map (lambda (n) (* n n)) (range 0 5000)))
(print (sum squares 0))

(define counter (lambda (n) (lambda () (set! n (+ n 1)) n)))
(define next (counter 0))
(define repeat (lambda (times f) (if (< 0 times) (begin (f) (repeat (- times 1) f)))))
(repeat 20000 next)
(print (next))

(print (map (lambda (n) (/ 1 (- n 3000))) (range 0 5000)))
(compact)
(print (cons (sum squares 0) (map (lambda (n) (cons 'n n)) (range 0 3))))
