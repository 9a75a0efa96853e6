"""Five classic evolution equations, each less its nonlinear term."""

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
    starts = ["0.1 + exp(cos(pi*x) - 0.5*cos(2*pi*y) - 1.5)"]
    samples, sparse_samples, grid_shape = (15, 15, 9), (9, 9, 6), (13, 13, 9)
    nodes, steps = 48, 400


PDES = (Burgers(), Kdv(), AllenCahn(), KuramotoSivashinsky(), NonlinearDiffusion())
