"""scipy is the oracle."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from mighty_planner.common.rotations import matrices_of, matrix_of_turn, roll_pitch_yaw

RANDOM = np.random.default_rng(0)


def test_quaternions_of_any_length():
    quaternions = RANDOM.normal(size=(50, 4))
    np.testing.assert_allclose(matrices_of(quaternions), Rotation.from_quat(quaternions).as_matrix(), atol=1e-12)


def test_rotation_vectors():
    for turn in [np.zeros(3), *RANDOM.uniform(-1, 1, (20, 3))]:
        np.testing.assert_allclose(matrix_of_turn(turn), Rotation.from_rotvec(turn).as_matrix(), atol=1e-12)


def test_the_angles_give_the_matrix_back_even_at_a_right_angle_of_pitch():
    for angles in [(0.3, math.pi / 2, 0.1), (math.pi, 0, 0), *RANDOM.uniform(-3, 3, (20, 3))]:
        matrix = Rotation.from_euler("xyz", angles).as_matrix()
        np.testing.assert_allclose(Rotation.from_euler("xyz", roll_pitch_yaw(matrix)).as_matrix(), matrix, atol=1e-9)
