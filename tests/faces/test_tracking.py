import cv2
import numpy as np
import pytest

from jaxppg._core.records import CropSpec
from jaxppg.faces import search
from jaxppg.faces.crop import crop_frames
from jaxppg.faces.landmarks import Face
from jaxppg.faces.tracker import GroupTracker, Tracker
from jaxppg.faces.view import cut_view
from jaxppg.video.decode import open_video
from jaxppg.video.frame import Frame


@pytest.fixture(scope="module")
def face(face_video):
    with open_video(face_video.path) as video:
        return next(iter(video)).rgb()


def frame_with(face, number, *places, size=(480, 270)):
    """A copy of the face at each (x, y, scale), with some noise."""
    canvas = np.full((size[1], size[0], 3), 110, np.uint8)
    for x, y, scale in places:
        corner = np.array([x, y]) - scale * len(face) / 2
        matrix = np.column_stack([scale * np.eye(2), corner])
        cv2.warpAffine(face, matrix, size, canvas, borderMode=cv2.BORDER_TRANSPARENT)
    noise = np.random.default_rng(number).integers(0, 4, canvas.shape, np.uint8)
    return Frame.from_array(cv2.add(canvas, noise), number / 30)


def test_the_track_follows_motion_to_a_fraction_of_a_pixel(face):
    path = np.array([240, 135]) + np.outer(np.sin(np.arange(60) / 3), [12, 8])
    tracker = Tracker()
    centres = [tracker.update(frame_with(face, n, (*at, 1.5))).centre for n, at in enumerate(path)]
    assert np.abs(np.diff(centres - path, axis=0)).mean() < 0.15


@pytest.mark.parametrize(("reach_px", "most_flows"), [(1.0, 36), (24.0, 62)])
def test_a_look_ahead_halves_the_flow_of_a_calm_face_and_keeps_its_track(
    face, monkeypatch, reach_px, most_flows
):
    path = np.array([240, 135]) + np.outer(np.sin(np.arange(60) / 8), [reach_px, reach_px / 2])
    path[40:] += 6  # A jerk must not be spread over two frames.
    frames = [frame_with(face, n, (*at, 1.5)) for n, at in enumerate(path)]
    flows, flow = [], cv2.calcOpticalFlowPyrLK
    monkeypatch.setattr(
        cv2, "calcOpticalFlowPyrLK", lambda *args, **kw: flows.append(1) or flow(*args, **kw)
    )
    tracker = Tracker()
    centres = [tracker.update(*frames[n : n + 2]).centre for n in range(60)]
    errors = np.abs(np.diff(centres - path, axis=0))
    assert errors.mean() < 0.15 and errors.max() < 1 and len(flows) <= most_flows


def test_a_face_that_comes_leaves_and_returns(face):
    shown = np.repeat([False, True, False, True], 15)
    frames = (frame_with(face, n, *[(200, 135, 1.5)] * int(on)) for n, on in enumerate(shown))
    crops = list(crop_frames(frames, CropSpec()))
    found = np.array([crop.face is not None for crop in crops])
    assert not found[~shown].any()
    assert found[22:30].all() and found[52:].all()
    assert not crops[0].pixels.any()


@pytest.mark.parametrize(
    ("choice", "x"), [({}, 350), ({"face": 0}, 110), ({"box": (50, 60, 120, 150)}, 110)]
)
def test_the_user_chooses_a_face_and_we_never_swap(face, choice, x):
    both = [(110, 135, 1.2), (350, 135, 1.7)]
    other = [place for place in both if place[0] != x]
    tracker = Tracker(**choice)
    faces = [tracker.update(frame_with(face, n, *both)) for n in range(3)]
    faces += [tracker.update(frame_with(face, n, *other)) for n in range(3, 20)]
    faces += [tracker.update(frame_with(face, n, *both)) for n in range(20, 30)]
    assert all(found is None for found in faces[3:20])
    assert [faces[0].centre[0], faces[-1].centre[0]] == pytest.approx([x, x], abs=20)


@pytest.mark.parametrize("choice", [{}, {"box": (270, 60, 160, 150)}])
def test_a_change_of_resolution_keeps_the_person_and_the_crop(face, choice):
    scales = np.repeat([1, 2, 0.75], 3)
    frames = [
        frame_with(face, n, (110 * s, 135 * s, 1.2 * s), (350 * s, 135 * s, 1.7 * s), size=size)
        for n, s in enumerate(scales)
        for size in [(round(480 * s), round(270 * s))]
    ]
    crops = list(crop_frames(frames, CropSpec(), Tracker(**choice)))
    places = np.array([crop.face.centre + 0.5 for crop in crops]) / scales[:, None]
    assert np.ptp(places, axis=0).max() < 1 and places[0, 0] == pytest.approx(350, abs=20)
    assert np.abs(np.diff([crop.pixels for crop in crops], axis=0)).mean((1, 2, 3)).max() < 0.02


@pytest.mark.parametrize("quarters", [0, 1, 2, 3])
def test_the_face_is_kept_when_the_phone_turns(face, quarters):
    """With `quarters`, the picture itself is turned, and nothing in the file says so."""
    frames = [frame_with(face, n, (300, 135, 1.5)) for n in range(2)]
    turned = np.rot90(frame_with(face, 2, (135, 200, 1.5), size=(270, 400)).rgb(), quarters)
    frames.append(Frame.from_array(np.ascontiguousarray(turned), 2 / 30))
    crops = list(crop_frames(frames, CropSpec()))
    assert np.abs(crops[2].pixels - crops[0].pixels).mean() < 0.04


@pytest.mark.parametrize("subject", [3, 20])
@pytest.mark.parametrize("degrees", [140, 180])
def test_a_real_face_that_is_upside_down_is_one_person_the_right_way_up(shared, subject, degrees):
    with open_video(shared / f"data/ubfc-rppg/subject{subject}/vid.mp4") as video:
        upright = next(iter(video))
    turn = cv2.getRotationMatrix2D((320, 240), degrees, 1)
    turned = cv2.warpAffine(upright.rgb(), turn, (640, 480), borderMode=cv2.BORDER_REPLICATE)
    (face,) = GroupTracker().update(Frame.from_array(turned, 0.0)).values()
    assert np.cos(face.roll + np.radians(degrees) - Tracker().update(upright).roll) > 0.98


def test_after_a_restart_the_nearest_face_is_taken(face):
    tracker = Tracker()
    tracker.update(frame_with(face, 0, (110, 135, 1.7), (350, 135, 1.2)))
    cut = frame_with(face, 1, (110, 135, 1.2), (350, 135, 1.7))
    tracker.restart()
    assert tracker.update(cut).centre[0] == pytest.approx(110, abs=20)


def test_people_keep_their_numbers_as_they_leave_and_come(face):
    left, middle, right = (80, 135, 1.2), (240, 135, 1.2), (400, 135, 1.2)
    scenes = [(middle, right)] * 2 + [(right,)] * 2 + [(left, middle, right)] * 9
    tracker = GroupTracker()
    seen = [tracker.update(frame_with(face, n, *scene)) for n, scene in enumerate(scenes)]
    places = [{n: round(found.centre[0] / 80) for n, found in faces.items()} for faces in seen]
    assert (places[0], places[3], places[-1]) == ({0: 3, 1: 5}, {1: 5}, {0: 3, 1: 5, 2: 1})
    assert tracker.faces_seen == 3
    tracker.restart()
    assert list(tracker.update(frame_with(face, 13, right))) == [3]


def test_a_still_scene_is_not_searched_again_and_a_newcomer_is_noticed(face, monkeypatch):
    searches, find_faces = [], search.find_faces
    monkeypatch.setattr(
        search, "find_faces", lambda *a, **k: searches.append(a) or find_faces(*a, **k)
    )
    ours, tracker = (350, 135, 1.5), Tracker()
    for second in range(0, 15, 5):
        tracker.update(frame_with(face, 30 * second, ours))
    assert len(searches) == 2 and tracker.faces_seen == 1
    tracker.update(frame_with(face, 30 * 15, ours, (110, 135, 1.0)))
    assert tracker.faces_seen == 2


def test_a_small_face_in_a_large_frame(face):
    found = Tracker().update(frame_with(face, 0, (1700, 200, 1.0), size=(1920, 1080)))
    np.testing.assert_allclose(found.centre, (1700, 200), atol=20)


@pytest.mark.parametrize("size", [20, 90, 300])
def test_a_view_is_the_mean_of_the_pixels_under_it(size):
    y, x = np.mgrid[:500, :600].astype(np.float32)
    noise = np.random.default_rng(0).normal(0, 0.02, x.shape).astype(np.float32)
    frame = Frame.from_array(np.dstack([x / 600, y / 600, 0.5 + noise]), 0.0)
    to_frame = Face(np.array([301.3, 248.6]), size, 0.3, np.empty((0, 2))).to_frame(16, 16, 1.0)
    view = cut_view(frame, to_frame, 16, 16)
    places = np.dstack([*np.mgrid[:16, :16][::-1], np.ones((16, 16))]) @ to_frame.T
    np.testing.assert_allclose(600 * view[..., :2], places, atol=0.15)
    assert view[..., 2].std() < 1.3 * 0.02 / (size / 16)


def test_a_box_stays_put_and_a_cutout_has_no_background(face):
    frames = [frame_with(face, n, (240 + 2 * n, 135, 1.5)) for n in range(6)]

    def change(kind):
        crops = list(crop_frames(frames, CropSpec(kind=kind)))
        return np.abs(crops[-1].pixels - crops[0].pixels).mean()

    assert change("box") > 4 * change("aligned")
    cutout = next(crop_frames(frames, CropSpec(kind="cutout"))).pixels
    assert not cutout[:, 0].any() and cutout[16, 16].all()
