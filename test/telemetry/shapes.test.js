import t from 'tap';
import { allShapes, MAX_SHAPES, shapeStats } from '../../dist/proxy/telemetry/shapes.js';

const routesOf = (text) => allShapes().find((shape) => shape.text === text)?.routes;
const runs = () => allShapes().reduce((all, { routes }) => all + routes.reduce((n, { count }) => n + count, 0), 0);

t.test('a shape is counted apart for each role and reason', async (t) => {
  shapeStats('SELECT ?').record('replica', 'read', 2, 10, false, 1);
  shapeStats('SELECT ?').record('replica', 'read', 5, 1, true, 1);
  shapeStats('SELECT ?').record('primary', 'hint', 1, 1, false, 0);
  t.strictSame(routesOf('SELECT ?'), [
    { role: 'replica', reason: 'read', count: 2, ms: 7, maxMs: 5, rows: 11, errors: 1, reads: 2 },
    { role: 'primary', reason: 'hint', count: 1, ms: 1, maxMs: 1, rows: 1, errors: 0, reads: 0 },
  ]);
});

t.test('a flood of new shapes stays bounded, evicts no busy shape and loses no count', async (t) => {
  const before = runs();
  const rare = shapeStats('SELECT rare');
  const busy = shapeStats('SELECT busy');
  const flood = 20 * MAX_SHAPES;
  for (let i = 0; i < flood; i++) {
    shapeStats(`SELECT c${i}`).record('replica', 'read', 0.1, 1, false, 1);
    if (i % 100 === 0) busy.record('replica', 'read', 0.1, 1, false, 1);
  }
  t.ok(allShapes().length <= MAX_SHAPES + 1);
  t.strictSame([busy.live, rare.live], [true, false]);
  t.equal(runs() - before, flood + flood / 100);
});

t.test('long statements that differ only at the end stay apart', async (t) => {
  const [a, b] = ['a', 'b'].map((table) => shapeStats(`SELECT ${'column, '.repeat(5000)} x FROM ${table}`));
  t.not(a, b);
  t.ok(a.text.length < 2100);
});
