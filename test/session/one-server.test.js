import t from 'tap';
import { playCases } from './player.js';

await playCases(t, 'mariadb');
