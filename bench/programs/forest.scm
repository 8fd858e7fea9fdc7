;; Keeps SLOTS trees of 1,024 leaves, and replaces one in each of STEPS steps. Usage: forest.scm SLOTS STEPS
(define slots (string->number (cadr (command-line))))
(define steps (string->number (caddr (command-line))))

(define (grow depth seed)
  (cond ((> depth 0) (cons (grow (- depth 1) (+ seed seed)) (grow (- depth 1) (+ seed seed 1))))
        ((even? seed) (vector seed depth seed))
        (else (* 0.5 seed))))

(define (leaves tree rest)
  (if (pair? tree) (leaves (car tree) (leaves (cdr tree) rest)) (cons tree rest)))

(define (weigh leaf)
  (if (vector? leaf) (vector-ref leaf 0) 1))

(define forest (make-vector slots #f))

(let loop ((step 0) (sum 0) (before (get-internal-real-time)) (longest 0))
  (if (< step (+ slots steps))
      (let ((slot (modulo (if (< step slots) step (* step 7919)) slots)))
        (let* ((old (vector-ref forest slot))
               (weight (if old (apply + (map weigh (leaves old '()))) 0)))
          (vector-set! forest slot (grow 10 step))
          (let ((now (get-internal-real-time)))
            (loop (+ step 1) (modulo (+ (* 31 sum) weight) 1000003) now (max longest (- now before))))))
      (begin
        (format #t "~a~%" sum)
        (format #t "longest step: ~a us~%"
                (quotient (* longest 1000000) internal-time-units-per-second)))))
