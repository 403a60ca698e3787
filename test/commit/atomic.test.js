import t from 'tap';
import { FLAVORS } from '../support/index.js';
import { testAtomicCommits } from './atomic-suite.js';

await testAtomicCommits(t, FLAVORS.at(-1));
