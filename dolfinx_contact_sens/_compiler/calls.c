/* Makes a compiled routine a function of Python. A call through ctypes takes twenty times as long,
   and a small model makes hundreds in each iteration.

   Every argument of a routine is one word: an integer, or the address of an array's or of some
   bytes' contents. A routine ignores the words that it does not take. */

#include <Python.h>

#define MOST_WORDS 24
#define EIGHT(i) w[i], w[i + 1], w[i + 2], w[i + 3], w[i + 4], w[i + 5], w[i + 6], w[i + 7]

typedef Py_ssize_t W;
typedef void Routine(W, W, W, W, W, W, W, W, W, W, W, W, W, W, W, W, W, W, W, W, W, W, W, W);

/* The beginning of an array, as NumPy's C interface fixes it. */
typedef struct {
    PyObject_HEAD
    char* data;
} Array;

static PyTypeObject* array_type;

static PyObject* call(PyObject* address, PyObject* const* arguments, Py_ssize_t count) {
    Routine* routine = (Routine*)PyLong_AsVoidPtr(address);
    W w[MOST_WORDS] = {0};
    if (count > MOST_WORDS) return PyErr_Format(PyExc_TypeError, "Too many arguments.");
    for (int i = 0; i < count; i++) {
        PyObject* argument = arguments[i];
        if (Py_IS_TYPE(argument, array_type)) w[i] = (W)((Array*)argument)->data;
        else if (PyBytes_CheckExact(argument)) w[i] = (W)PyBytes_AsString(argument);
        else w[i] = PyNumber_AsSsize_t(argument, PyExc_OverflowError);
        if (w[i] == -1 && PyErr_Occurred()) return NULL;
    }
    Py_BEGIN_ALLOW_THREADS
    routine(EIGHT(0), EIGHT(8), EIGHT(16));
    Py_END_ALLOW_THREADS
    Py_RETURN_NONE;
}

/* The function for the routine at an address. */
PyObject* function_at(PyObject* address, PyTypeObject* ndarray) {
    static PyMethodDef definition = {"routine", (PyCFunction)call, METH_FASTCALL};
    array_type = ndarray;
    return PyCFunction_NewEx(&definition, address, NULL);
}
