"""Formats, and TIFF dialects that tifffile doesn't write by itself."""

import json
import pickle
import struct

import numpy as np
import tifffile

from napari_blind_decon import open_movie

FRAMES = np.random.default_rng(0).integers(100, 4000, (12, 17, 23)).astype(np.uint16)
_OME = '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:{}">{}</OME>'


def assert_reads(path, frames=FRAMES, **choice):
    movie = open_movie(path, **choice)
    np.testing.assert_array_equal(np.asarray(movie), frames)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(movie))[[2, 0]], frames[[2, 0]])
    return movie


def frame_by_frame(path, frames, **options):
    with tifffile.TiffWriter(path) as writer:
        for frame in frames:
            writer.write(frame, **options)
    return path


def ome_set(folder, parts, size_t=None, attributes=""):
    """Only the first file has the metadata; the others point to it."""
    paths, entries, start = [folder / f"set_{i}.ome.tif" for i in range(len(parts))], "", 0
    for i, (path, part) in enumerate(zip(paths, parts, strict=True)):
        entries += f'<TiffData FirstT="{start}" IFD="0" PlaneCount="{len(part)}">'
        entries += f'<UUID FileName="{path.name}">urn:uuid:{i}</UUID></TiffData>'
        start += len(part)
    sizes = f'SizeT="{size_t or start}" SizeZ="1" SizeC="1" SizeY="{parts[0].shape[1]}" SizeX="{parts[0].shape[2]}"'
    image = f'<Image ID="Image:0"><Pixels DimensionOrder="XYCZT" {sizes} {attributes}>{entries}</Pixels></Image>'
    for i, (path, part) in enumerate(zip(paths, parts, strict=True)):
        body = f'<BinaryOnly MetadataFile="{paths[0].name}" UUID="urn:uuid:0"/>' if i else image
        tifffile.imwrite(path, part, description=_OME.format(i, body).encode(), metadata=None, photometric="minisblack")
    return paths


def _pages(content, frames, metadata):
    """Append Micro-Manager's pages to a file's header. Returns the offsets of their directories and pixels.

    They take the `metadata` in turn.
    """
    offsets = []
    content += b"\0" * (len(content) % 2)
    content[4:8] = struct.pack("<I", len(content))
    for i, frame in enumerate(frames):
        directory, text = len(content), json.dumps(metadata[i % len(metadata)]).encode() + b"\0\0"
        data = directory + 2 + 9 * 12 + 4
        end = data + frame.nbytes + len(text) + len(text) % 2
        numbers = {256: frame.shape[1], 257: frame.shape[0], 258: 16, 259: 1, 262: 1, 273: data, 278: frame.shape[0]}
        tags = [(code, 4, 1, value) for code, value in {**numbers, 279: frame.nbytes}.items()]
        tags.append((51123, 2, len(text), data + frame.nbytes))
        content += struct.pack("<H", len(tags)) + b"".join(struct.pack("<HHII", *tag) for tag in tags)
        content += (
            struct.pack("<I", end if i + 1 < len(frames) else 0) + frame.tobytes() + text + b"\0" * (len(text) % 2)
        )
        offsets.append((directory, data))
    return offsets


def micromanager_set(
    folder, frames, channels=1, per_file=5, pixel_um=0.108, *, name="", spare_rows=0, position=0, tags=({},)
):
    """`frames` alternate between the channels. A killed acquisition leaves `spare_rows` of zeros in its index."""
    summary = json.dumps(
        {"Frames": len(frames) // channels, "Channels": channels, "Slices": 1, "Positions": position + 1, "UUID": name}
    ).encode()
    paths = []
    for number, start in enumerate(range(0, len(frames), per_file)):
        header = struct.pack("<8I", 54773648, 0, 483765892, 0, 99384722, 0, 2355492, len(summary))
        content = bytearray(b"II*\0\0\0\0\0" + header + summary)
        offsets = _pages(content, frames[start : start + per_file], [{"PixelSizeUm": pixel_um, **own} for own in tags])
        content[12:16] = struct.pack("<I", len(content))
        content += struct.pack("<2I", 3453623, len(offsets) + spare_rows)
        for i, (directory, _) in enumerate(offsets, start):
            content += struct.pack("<5I", i % channels, 0, i // channels, position, directory)
        content += bytes(20 * spare_rows)
        paths.append(folder / f"cell_MMStack_Pos{position}{name}{f'_{number}' if number else ''}.ome.tif")
        paths[-1].write_bytes(content)
    return paths


def ndtiff_set(folder, frames, channels=("red",), per_file=7, times=None):
    index, paths = b"", []
    for number, start in enumerate(range(0, len(frames), per_file)):
        content = bytearray(b"II*\0\0\0\0\0" + struct.pack("<5I", 483729, 3, 3, 2355492, 2) + b"{}")
        paths.append(folder / f"cell_NDTiffStack{f'_{number}' if number else ''}.tif")
        for i, (_, data) in enumerate(_pages(content, frames[start : start + per_file], [{"PixelSizeUm": 1}]), start):
            axes = json.dumps(
                {"time": times[i] if times else i // len(channels), "channel": channels[i % len(channels)]}
            ).encode()
            for text in (axes, paths[-1].name.encode()):
                index += struct.pack("<I", len(text)) + text
            index += struct.pack("<8I", data, frames.shape[2], frames.shape[1], 1, 0, 0, 0, 0)
        paths[-1].write_bytes(content)
    (folder / "NDTiff.index").write_bytes(index)
    return paths


def stk(path, frames, pixel_um=0.107):
    """Write MetaMorph's stack: one directory, with the planes' count and the calibration in its private tags."""
    count, height, width = frames.shape
    content = bytearray(b"II*\0\0\0\0\0" + frames.tobytes())

    def stored(data):
        content.extend(data)
        return len(content) - len(data)

    size = stored(struct.pack("<2I", round(1000 * pixel_um), 1000))
    settings = stored(struct.pack("<8I", 3, 1, 4, size, 5, size, 6, stored(struct.pack("<I4s", 3, b"um"))))
    planes = stored(struct.pack("<6I", 0, 1, 2460000, 0, 2460000, 0) * count)
    numbers = {256: width, 257: height, 258: 16, 259: 1, 262: 1, 273: 8, 278: height, 279: frames[0].nbytes}
    tags = [
        *((code, 4, 1, value) for code, value in numbers.items()),
        (33628, 4, 4, settings),
        (33629, 5, count, planes),
    ]
    content[4:8] = struct.pack("<I", len(content))
    path.write_bytes(
        content + struct.pack("<H", len(tags)) + b"".join(struct.pack("<HHII", *t) for t in tags) + bytes(4)
    )
    return path


def dax(path, frames, order="big"):
    path.write_bytes(frames.astype(">u2" if order == "big" else "<u2").tobytes())
    path.with_suffix(".inf").write_text(
        f"data type = 16 bit integers (binary, {order} endian)\n"
        f"frame dimensions = {frames.shape[2]} x {frames.shape[1]}\nnumber of frames = {len(frames)}\n"
    )
    return path


def picasso_raw(path, frames):
    path.write_bytes(frames.astype(">u2").tobytes())
    sizes = "Frames: {}\nHeight: {}\nWidth: {}\n".format(*frames.shape)
    path.with_suffix(".yaml").write_text(
        f"Byte Order: '>'\nData Type: uint16\n{sizes}Pixelsize: 130\n---\nLater: step\n"
    )
    return path


def spe(path, frames, stamp_bytes=None):
    """Write an SPE file. With `stamp_bytes` after each frame it is version 3, which has a footer."""
    (count, height, width), header = frames.shape, bytearray(4100)
    data, footer = b"".join(frame.tobytes() + b"\7" * (stamp_bytes or 0) for frame in frames), ""
    fields = [("H", 42, width), ("H", 656, height), ("h", 108, 3), ("i", 1446, count), ("f", 1992, 2.5)]
    if stamp_bytes is not None:
        fields += [("f", 1992, 3), ("q", 678, len(header) + len(data))]
        block = (
            f'<DataBlock count="{count}" stride="{len(data) // count}"><DataBlock width="{width}" height="{height}"/>'
        )
        footer = f'<SpeFormat xmlns="urn:spe"><DataFormat>{block}</DataBlock></DataFormat></SpeFormat>'
    for form, at, value in fields:
        struct.pack_into(f"<{form}", header, at, value)
    path.write_bytes(header + data + footer.encode())
    return path
