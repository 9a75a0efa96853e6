"""Classic evolution equations, each less its nonlinear term."""

from problems.pdes.problem import PdeProblem


class Burgers(PdeProblem):
    """The usual test of PINNs (Raissi et al., 2019), until its front is too thin to sample."""

    name = "burgers"
    summary = "Burgers' equation, less its advection"
    equations = ["u_t = 0.01/pi*u_xx + s"]
    missing, arguments = "-u*u_x", ["u", "u_x"]
    domain = {"x": (-1.0, 1.0), "t": (0.0, 0.3)}
    conditions = [{"at": {"x": x}, "equation": "u = 0"} for x in (-1, 1)]
    starts = "-sin(pi*x)", "0.5*sin(pi*x) + 0.2*sin(2*pi*x)"
    samples, sparse_samples, grid_shape = (81, 16), (41, 8), (101, 16)
    nodes, steps = 1024, 600


class Kdv(PdeProblem):
    """A tall soliton overtakes a short one. They are 6 sech² x together at t = 0."""

    name = "kdv"
    summary = "The Korteweg–de Vries equation, less its advection"
    equations = ["u_t = 0.25*u_xxx + s"]
    missing, arguments = "1.5*u*u_x", ["u", "u_x"]
    domain, period = {"x": (-10.0, 10.0), "t": (-1.5, 1.5)}, {"x": (-20.0, 20.0)}
    starts = (
        "12*(3 + 4*cosh(2*x - 3) + cosh(4*x - 24))/(3*cosh(x - 10.5) + cosh(3*x - 13.5))^2",
        "4.5/cosh(1.5*(x - 4))^2",
    )
    # The soliton to forecast stays far from both ends.
    forecast_conditions = [
        {"at": {"x": x}, "equation": f"{name} = 0"}
        for x, name in ((-10, "u"), (-10, "u_x"), (10, "u"))
    ]
    samples, sparse_samples, grid_shape = (81, 31), (51, 16), (101, 16)
    nodes, steps = 512, 3000


class AllenCahn(PdeProblem):
    name = "allen-cahn"
    summary = "The Allen–Cahn equation, less its cubic reaction"
    equations = ["u_t = 0.01*u_xx + 5*u + s"]
    missing, arguments = "-5*u^3", ["u"]
    domain, period = {"x": (0.0, 2.0), "t": (0.0, 1.0)}, {"x": (-2.0, 2.0)}
    conditions = [{"at": {"x": x}, "equation": "u_x = 0"} for x in (0, 2)]
    starts = "0.3*cos(pi*x) + 0.2*cos(1.5*pi*x)", "0.1 - 0.5*cos(2*pi*x)"
    samples, sparse_samples, grid_shape = (51, 16), (26, 8), (101, 16)
    nodes, steps = 512, 400


class KuramotoSivashinsky(PdeProblem):
    name = "kuramoto-sivashinsky"
    summary = "The chaotic Kuramoto–Sivashinsky equation, less its advection"
    equations = ["u_t = -u_xx - u_xxxx + s"]
    missing, arguments = "-u*u_x", ["u", "u_x"]
    domain, periodic = {"x": (0.0, 22.0), "t": (0.0, 30.0)}, ["x"]
    starts = "cos(pi*x/11)*(1 + sin(pi*x/11))", "sin(2*pi*x/11) + 0.5*cos(3*pi*x/11)"
    samples, sparse_samples, grid_shape = (45, 31), (23, 16), (67, 21)
    nodes, steps = 96, 1500


class NonlinearDiffusion(PdeProblem):
    """The diffusivity is 0.01 + 0.05 u, so the missing term is 0.05 ∇·(u ∇u)."""

    name = "nonlinear-diffusion"
    summary = "Diffusion in a square, less the part that grows with the density"
    equations = ["u_t = 0.01*(u_xx + u_yy) + s"]
    missing = "0.05*(u*(u_xx + u_yy) + u_x^2 + u_y^2)"
    arguments = ["u", "u_xx + u_yy", "u_x^2 + u_y^2"]
    domain = {"x": (0.0, 1.0), "y": (0.0, 1.0), "t": (0.0, 1.0)}
    period = {"x": (-1.0, 1.0), "y": (-1.0, 1.0)}
    conditions = [{"at": {n: end}, "equation": f"u_{n} = 0"} for n in "xy" for end in (0, 1)]
    starts = (
        "0.1 + exp(cos(pi*x) - 0.5*cos(2*pi*y) - 1.5)",
        "0.55 + 0.3*cos(2*pi*x)*cos(pi*y) - 0.1*cos(pi*x)",
    )
    samples, sparse_samples, grid_shape = (15, 15, 9), (9, 9, 6), (13, 13, 9)
    nodes, steps = 48, 400


class FitzHughNagumo(PdeProblem):
    """An activator and an inhibitor, between walls that neither can cross."""

    name = "fitzhugh-nagumo"
    summary = "Reaction and diffusion of two species in a square, less the cubic reaction"
    equations = [
        "u_t = 0.003*(u_xx + u_yy) + u - v + s",
        "v_t = 0.009*(v_xx + v_yy) + 0.6*(u - v)",
    ]
    missing, arguments = "-u^3", ["u"]
    domain = {"x": (0.0, 1.0), "y": (0.0, 1.0), "t": (0.0, 4.0)}
    period = {"x": (-1.0, 1.0), "y": (-1.0, 1.0)}
    conditions = [
        {"at": {axis: end}, "equation": f"{field}_{axis} = 0"}
        for field in "uv"
        for axis in "xy"
        for end in (0, 1)
    ]
    starts = (
        {
            "u": "0.8*cos(2*pi*x)*cos(pi*y) + 0.5*cos(3*pi*y) - 0.2*cos(pi*x)",
            "v": "0.3*cos(pi*x)*cos(2*pi*y)",
        },
        {"u": "0.2 + 0.7*cos(pi*x)*cos(2*pi*y) - 0.4*cos(3*pi*x)", "v": "0.2*cos(pi*y)"},
    )
    samples, sparse_samples, grid_shape = (20, 20, 13), (13, 13, 9), (15, 15, 9)
    nodes, steps = 96, 160


class AdvectionDiffusion(PdeProblem):
    """A pollutant is carried by a shear flow, and removed by a reaction that saturates."""

    name = "advection-diffusion"
    summary = "Transport by a shear flow in a periodic square, less the decay"
    equations = ["u_t = 0.004*(u_xx + u_yy) - (0.3 + 0.15*sin(2*pi*y))*u_x - 0.2*u_y + s"]
    missing, arguments = "-0.5*u/(0.5 + u)", ["u"]
    domain, periodic = {"x": (0.0, 1.0), "y": (0.0, 1.0), "t": (0.0, 1.5)}, ["x", "y"]
    starts = (
        "0.2 + 2*exp(1.5*cos(2*pi*x - 2) + cos(2*pi*y - 2.5) - 2.5)",
        "1 + 0.5*sin(2*pi*x)*cos(2*pi*y) + 0.3*cos(4*pi*y)",
    )
    samples, sparse_samples, grid_shape = (21, 21, 13), (13, 13, 9), (15, 15, 9)
    nodes, steps = 48, 200


class SineGordon(PdeProblem):
    """A wave equation: a string with fixed ends, in a periodic potential."""

    name = "sine-gordon"
    summary = "A vibrating string, less its nonlinear restoring force"
    equations = ["u_tt = u_xx + s"]
    missing, arguments = "-12*sin(u)", ["u"]
    domain, period = {"x": (0.0, 2.0), "t": (0.0, 3.0)}, {"x": (-2.0, 2.0)}
    conditions = [{"at": {"x": x}, "equation": "u = 0"} for x in (0, 2)]
    starts = (
        {"u": "2*sin(pi*x/2) + 0.8*sin(pi*x)", "u_t": "0"},
        {"u": "1.2*sin(pi*x)", "u_t": "3*sin(pi*x/2)"},
    )
    samples, sparse_samples, grid_shape = (31, 41), (17, 21), (41, 31)
    nodes, steps = 128, 1200


EVOLUTIONS = (
    Burgers(),
    Kdv(),
    AllenCahn(),
    KuramotoSivashinsky(),
    NonlinearDiffusion(),
    FitzHughNagumo(),
    AdvectionDiffusion(),
    SineGordon(),
)
