/* C++ classes on precise mode: handles that apply the barriers, and objects with constructors and destructors. */
#ifndef RTGC_HPP
#define RTGC_HPP

#include <rtgc.h>

#include <new>
#include <type_traits>
#include <utility>

namespace rtgc
{

/* What member and root share. Every access goes through the barrier. */
template <typename T> class handle_
{
  public:
    T *get() const noexcept
    {
        return rtgc_get(&pointer_);
    }

    operator T *() const noexcept
    {
        return get();
    }

    T *operator->() const noexcept
    {
        return get();
    }

    typename std::add_lvalue_reference<T>::type operator*() const noexcept
    {
        return *get();
    }

    handle_(const handle_ &) = delete;
    handle_ &operator=(const handle_ &) = delete;

  protected:
    handle_() noexcept = default;
    ~handle_() = default;

    void set(T *pointer) noexcept
    {
        rtgc_set(&pointer_, pointer);
    }

    T *pointer_ = nullptr;
    friend class tracer;
};

/* A reference in an object from make, whose trace method must report it. It may also be a local. */
template <typename T> class member : public handle_<T>
{
  public:
    member() noexcept = default;

    member(T *pointer) noexcept
    {
        this->set(pointer);
    }

    member(const member &other) noexcept : member(other.get())
    {
    }

    member &operator=(T *pointer) noexcept
    {
        this->set(pointer);
        return *this;
    }

    member &operator=(const member &other) noexcept
    {
        return *this = other.get();
    }
};

/* A reference anywhere but in a typed object: in a global, a standard container or a lambda's captures. */
template <typename T> class root : public handle_<T>
{
  public:
    root(T *pointer = nullptr)
    {
        rtgc_root_add(&this->pointer_);
        this->set(pointer);
    }

    root(const root &other) : root(other.get())
    {
    }

    root(const member<T> &other) : root(other.get())
    {
    }

    ~root()
    {
        this->set(nullptr);
        rtgc_root_remove(&this->pointer_);
    }

    root &operator=(T *pointer) noexcept
    {
        this->set(pointer);
        return *this;
    }

    root &operator=(const root &other) noexcept
    {
        return *this = other.get();
    }

    root &operator=(const member<T> &other) noexcept
    {
        return *this = other.get();
    }
};

/* The argument of `void trace(rtgc::tracer &) const`, which has the rules of an rtgc_trace_function. */
class tracer
{
  public:
    explicit tracer(rtgc_tracer *raw) noexcept : raw_(raw)
    {
    }

    template <typename T> void operator()(const member<T> &field) const noexcept
    {
        rtgc_trace(raw_, __atomic_load_n(&field.pointer_, __ATOMIC_ACQUIRE));
    }

    void operator()(const rtgc_value &field) const noexcept
    {
        rtgc_trace_value(raw_, rtgc_value{__atomic_load_n(&field.bits, __ATOMIC_ACQUIRE)});
    }

    template <typename T, size_t N> void operator()(const T (&fields)[N]) const noexcept
    {
        for (const T &field : fields)
            (*this)(field);
    }

    template <typename A, typename B, typename... More>
    void operator()(const A &first, const B &second, const More &...more) const noexcept
    {
        (*this)(first);
        (*this)(second, more...);
    }

  private:
    rtgc_tracer *raw_;
};

/* The call is not virtual, since the object may not have been constructed yet. */
template <typename T, typename = decltype(std::declval<const T &>().trace(std::declval<tracer &>()))>
rtgc_trace_function *trace_function_(int)
{
    return [](rtgc_tracer *raw, const void *object) {
        tracer visit(raw);
        static_cast<const T *>(object)->T::trace(visit);
    };
}

template <typename T> rtgc_trace_function *trace_function_(...)
{
    static_assert(std::is_trivially_copyable<T>::value,
                  "rtgc: the class needs a public `void trace(rtgc::tracer &) const`, even if it reports nothing");
    return nullptr;
}

template <typename T> const rtgc_type *describe_()
{
    /* The signature has "T = NAME", and then a semicolon or its closing bracket. */
    char name[sizeof __PRETTY_FUNCTION__];
    __builtin_memcpy(name, __PRETTY_FUNCTION__, sizeof name);
    name[sizeof name - 2] = '\0';
    name[__builtin_strcspn(name, ";")] = '\0';
    const char *equals = __builtin_strchr(name, '=');
    rtgc_type_spec spec = {};
    spec.name = equals ? equals + 2 : name;
    spec.head.size = sizeof(T);
    spec.head.trace = trace_function_<T>(0);
    spec.alignment = alignof(T);
    const rtgc_type *type = rtgc_type_new(&spec);
    if (!type)
        throw std::bad_alloc();
    return type;
}

template <typename T> const rtgc_type *type_of()
{
    static const rtgc_type *const type = describe_<T>();
    return type;
}

/* Constructs a T that never moves. Once it is unreachable its destructor runs as a finalizer, by way of `queue`. If
 * there is no memory it throws std::bad_alloc. */
template <typename T, typename... Arguments> T *make_on(rtgc_queue *queue, Arguments &&...arguments)
{
    void *cell = rtgc_new(type_of<T>());
    if (!cell)
        throw std::bad_alloc();
    T *object = ::new (cell) T(std::forward<Arguments>(arguments)...);
    rtgc_finalizer *destroy = [](void *dead, void *) { static_cast<T *>(dead)->~T(); };
    if (!std::is_trivially_destructible<T>::value && !rtgc_finalizer_register(cell, destroy, nullptr, queue)) {
        destroy(cell, nullptr);
        throw std::bad_alloc();
    }
    return object;
}

/* The same, with the destructor on the finalizer thread. */
template <typename T, typename... Arguments> T *make(Arguments &&...arguments)
{
    return make_on<T>(nullptr, std::forward<Arguments>(arguments)...);
}

} // namespace rtgc

#endif
