"""The least of Andor's, Leica's and Nikon's formats that their libraries take."""

import struct

import numpy as np


def sif(path, frames, version=65564, after_times=("0",), binning=(1, 1)):
    count, height, width = frames.shape
    settings = f"{version} 0 0 1 1700000000 -70 0123456789"
    settings += "0 0.01 0.02 0.02 1 \0 0.02 1e-07 0 1 50 0 0 0 " + "0 " * 19
    spectrograph = ["0 0"] * 9
    if version > 65565:
        spectrograph += ["0 0", "0 " * 7 + "0", *["0 0"] * 8]
    lines = ["Andor Technology Multi-Channel File", "65538 1", settings, "DU897", " 512 512 1", "a ", "65538 1", "\0"]
    lines += ["65538 012345670 0", *spectrograph, "65539 0", "0 1 0 0", "0 1 0 0", "0 1 0 0", "422", "16", "16", "1"]
    lines += ["a1", "b1", f"c65541 1 {height} {width} 1 {count} 1 {frames.size} {frames[0].size}"]
    lines += [f"65538 3 {height * binning[0] + 4} {width * binning[1] + 2} 5 {binning[0]} {binning[1]} 0"]
    lines += [*(f"{20 * frame:10}" for frame in range(count)), *after_times, ""]
    path.write_bytes("\n".join(lines).encode() + frames.astype("<f4").tobytes() + b"0\n0\n0\n0\n" + bytes(4000))
    return path


def lif(path, *series, pixel_m=1.1e-7):
    """Each series is (T, C, Y, X)."""

    def text(words):
        return b"\x2a" + struct.pack("<I", len(words)) + words.encode("utf-16-le")

    elements, blocks = "", b""
    for n, data in enumerate(series):
        channel = '<ChannelDescription DataType="0" ChannelTag="0" Resolution="16" NameOfMeasuredQuantity="" Min="0" '
        channel += 'Max="65535" Unit="" LUTName="Gray" IsLUTInverted="0" BytesInc="{}" BitInc="0"/>'
        data = np.ascontiguousarray(data)
        channels = "".join(channel.format(c * data[0, 0].nbytes) for c in range(data.shape[1]))
        axes = "".join(
            f'<DimensionDescription DimID="{name}" NumberOfElements="{data.shape[axis]}" Origin="0" Unit="m" '
            f'BitInc="0" Length="{pixel_m * (data.shape[axis] - 1)}" BytesInc="{data[(0,) * (axis + 1)].nbytes}"/>'
            for name, axis in ((1, 3), (2, 2), (4, 0))
        )
        elements += (
            f'<Element Name="s{n}"><Data><Image><ImageDescription><Channels>{channels}</Channels><Dimensions>{axes}'
            '</Dimensions></ImageDescription><Attachment><Setting NumericalAperture="1.47"/></Attachment></Image>'
            f'</Data><Memory Size="{data.nbytes}" MemoryBlockID="m{n}"/></Element>'
        )
        blocks += struct.pack("<IIBQ", 0x70, 0, 0x2A, data.nbytes) + text(f"m{n}") + data.tobytes()
    xml = f'<LMSDataContainerHeader Version="2"><Element Name="a"><Children>{elements}</Children></Element>'
    path.write_bytes(struct.pack("<II", 0x70, 0) + text(xml + "</LMSDataContainerHeader>") + blocks)
    return path


def nd2(path, frames, absent=(), page=4096, plane=None, optics=None, capturing=None):
    """Write an ND2 as a recording does: the plan first, and the frames' size and the list of chunks last.

    `plane` and `optics` are further metadata of the channel and of the picture.
    """

    def xml(values):
        def one(name, value):
            if isinstance(value, dict):
                return f"<{name}>{''.join(one(*item) for item in value.items())}</{name}>"
            kind = {int: "lx_uint32", float: "double", str: "CLxStringW"}[type(value)]
            return f'<{name} runtype="{kind}" value="{value}"/>'

        return one("variant", values).encode()

    def add(name, data, room):
        listed[name] = len(content), len(data)
        content.extend(struct.pack("<IIQ", 0x0ABECEDA, room, len(data)) + name.ljust(room, b"\0") + data)
        content.extend(bytes(-len(content) % page))

    content, listed, (count, height, width) = bytearray(), {}, frames.shape
    add(b"ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver2.1".ljust(64, b"\0"), 32)
    plan = {"uiCount": count, "dStart": 0.0, "dPeriod": 10.0, "dDuration": 0.0}
    add(b"ImageMetadata!", xml({"eType": 1, "uLoopPars": plan}), 32)
    planes = {"a0": {"uiCompCount": 1, "uiSampleIndex": 0, "sDescription": "red", "uiColor": 255, "uiModalityMask": 1}}
    planes["a0"]["pFluorescentProbe"] = {"m_sName": "red"}
    planes["a0"] |= plane or {}
    picture = {"sPicturePlanes": {"uiCount": 1, "uiCompCount": 1, "sPlaneNew": planes}, "dTimeAbsolute": 2460000.5}
    picture |= {"bCalibrated": 1, "dCalibration": 0.16, "dAspect": 1.0} | (optics or {})
    if capturing:
        add(b"ImageTextInfo!", xml({"TextInfoItem_6": capturing.replace("\n", "&#10;")}), 32)
    add(b"ImageMetadataSeq|0!", xml(picture), 32)
    for n in sorted(set(range(count)) - set(absent)):
        add(b"ImageDataSeq|%d!" % n, bytes(8) + frames[n].tobytes(), 4072)
    sizes = {"uiHeight": height, "uiWidth": width, "uiWidthBytes": 2 * width, "uiSequenceCount": count, "uiComp": 1}
    add(b"ImageAttributes!", xml(sizes | {"uiBpcInMemory": 16, "uiBpcSignificant": 16}), 32)
    entries = b"".join(name + struct.pack("<2Q", *place) for name, place in listed.items())
    page, end = 1, b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(content))
    add(b"ND2 FILEMAP SIGNATURE NAME 0001!", entries + end, 32)
    path.write_bytes(content)
    return path
