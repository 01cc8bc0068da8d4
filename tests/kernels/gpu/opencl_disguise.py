"""PyOpenCL with made-up devices, all of which compute on one real one, under the limits that they claim."""

from types import SimpleNamespace


class Disguised:
    """The real object, but for the attributes given. One that is an exception is raised."""

    def __init__(self, real, **claims):
        self.real, self.claims = real, claims

    def __getattr__(self, name):
        value = self.claims[name] if name in self.claims else getattr(self.real, name)
        if isinstance(value, Exception):
            raise value
        return value


def driver_error(cl, status):
    """An error as PyOpenCL makes it of a driver's answer."""
    kind = cl.MemoryError if status == "MEM_OBJECT_ALLOCATION_FAILURE" else cl.RuntimeError
    return kind(cl._cl._ErrorRecord(routine="driver", code=getattr(cl.status_code, status), msg=""))


def refusing(error):
    def refuse(*arguments):
        raise error

    return refuse


def disguised(cl, real, *platforms):
    """Each platform is a list of what its devices claim, or the error that it gives. `seen` records what was asked."""
    seen = SimpleNamespace(options=[], sources=[], groups=set())

    def platform(devices):
        if isinstance(devices, Exception):
            return SimpleNamespace(get_devices=refusing(devices))
        return SimpleNamespace(get_devices=lambda: [Disguised(real, **claims) for claims in devices])

    def buffer(context, flags, size):
        assert 0 < size <= context.claimed.max_mem_alloc_size
        return cl.Buffer(context.real, flags, size)

    def program(context, source):
        def build(options):
            seen.sources.append(source)
            seen.options.append(options)
            return cl.Program(context.real, source).build(options)

        return SimpleNamespace(build=build)

    def kernel(program, name):
        return Disguised(cl.Kernel(program, name), get_work_group_info=lambda _, device: device.max_work_group_size)

    # OpenCL 1.2, the last that Apple has, refuses an empty launch or copy, and a last group that is not full.
    def launch(queue, kernel, size, group):
        assert size[0] > 0 and size[0] % group[0] == 0
        seen.groups.add(group[0])
        return cl.enqueue_nd_range_kernel(queue, kernel.real, size, group)

    def copy(queue, target, source, **options):
        assert target.size and source.size
        return cl.enqueue_copy(queue, target, source, **options)

    return Disguised(
        cl,
        seen=seen,
        get_platforms=lambda: list(map(platform, platforms)),
        Context=lambda devices: Disguised(cl.Context([real]), claimed=devices[0]),
        CommandQueue=lambda context: cl.CommandQueue(context.real),
        Buffer=buffer,
        Program=program,
        Kernel=kernel,
        enqueue_nd_range_kernel=launch,
        enqueue_copy=copy,
    )
