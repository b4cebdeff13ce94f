import { encodeJpeg, type Colour } from './jpeg.js';
import type { Random } from './random.js';

const SIZE = 96;
const SKIES: Colour[] = [
  [190, 222, 240],
  [250, 220, 190],
  [205, 232, 215],
  [224, 212, 240],
  [250, 236, 190],
];
const INKS: Colour[] = [
  [214, 96, 77],
  [52, 130, 150],
  [226, 150, 60],
  [112, 104, 176],
  [84, 146, 104],
  [196, 98, 140],
];

/** A balloon over a hill, as a JPEG. */
export function drawAvatar(random: Random): Buffer {
  const sky = random.pick(SKIES);
  const ink = random.pick(INKS);
  const hill = mix(random.pick(INKS), sky, 0.55);
  const balloon = { x: 38 + random.below(20), y: 32 + random.below(12), radius: 19 + random.below(6) };
  const hillX = random.below(SIZE);

  return encodeJpeg(SIZE, (x, y) => {
    // Edges are two pixels soft, which JPEG keeps cleanly and in few bytes.
    const disc = (centreX: number, centreY: number, radius: number): number =>
      Math.min(1, Math.max(0, (radius - Math.sqrt((x - centreX) ** 2 + (y - centreY) ** 2)) / 2));
    const land = mix(sky, hill, disc(hillX, 176, 100));
    const basket = mix(land, [110, 84, 66], disc(balloon.x, balloon.y + balloon.radius + 6, 5));
    return mix(
      basket,
      mix(ink, sky, (SIZE - y - x / 2) / 220 + 0.05),
      disc(balloon.x, balloon.y, balloon.radius),
    );
  });
}

function mix(from: Colour, to: Colour, share: number): Colour {
  const blend = (index: 0 | 1 | 2): number => from[index] + (to[index] - from[index]) * share;
  return [blend(0), blend(1), blend(2)];
}
