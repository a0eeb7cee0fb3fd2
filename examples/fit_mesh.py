"""Fit a sphere's mesh to a bumpy target, by gradient descent on the kernel distance."""

import numpy as np

import kerneldist as kd


def sphere(cuts: int) -> tuple[np.ndarray, np.ndarray]:
    """An octahedron, with each face cut into four that many times."""
    vertices = np.vstack([np.eye(3), -np.eye(3)])
    top = [[0, 1, 2], [1, 3, 2], [3, 4, 2], [4, 0, 2]]
    faces = np.array(top + [[b, a, 5] for a, b, _ in top])
    for _ in range(cuts):
        pairs = np.sort(np.stack([faces, np.roll(faces, -1, axis=1)], axis=-1).reshape(-1, 2))
        edges, which = np.unique(pairs, axis=0, return_inverse=True)
        (a, b, c), (ab, bc, ca) = faces.T, which.reshape(-1, 3).T + len(vertices)
        faces = np.hstack([[a, ab, ca], [ab, b, bc], [ca, bc, c], [ab, bc, ca]]).T
        vertices = np.vstack([vertices, vertices[edges].mean(axis=1)])
        vertices /= np.linalg.norm(vertices, axis=1, keepdims=True)
    return vertices, faces


def main() -> None:
    # The target has a mesh of its own: no vertex needs a partner.
    points, triangles = sphere(3)
    bumps = 1 + 0.15 * np.sin(3 * points[:, :1] + 2 * points[:, 1:2])
    target = kd.Surface(points * bumps * [1.3, 1.0, 0.8], triangles)

    vertices, faces = sphere(2)
    velocity = np.zeros_like(vertices)
    for step in range(13):
        g = kd.gradient(kd.Surface(vertices, faces), target, sigma=0.6, rtol=0.05)
        if step % 3 == 0:
            print(f"step {step:2}: distance {g.distance.distance:.4f}")
        velocity = 0.6 * velocity - 0.5 * g.p
        vertices = vertices + velocity


if __name__ == "__main__":
    main()
