/* Deep material networks, for C and C++. The Fortran file of the same name has the functions and
 * describes the materials. They keep nothing between calls, and may run on any number of threads.
 *
 * Tensors are 3 x 3, stored by rows. A point's state starts as zeros, but for a family's
 * fraction and orientation tensor, and for the element's LENGTH if the material softens. */
#ifndef DMN_MATERIALS_H
#define DMN_MATERIALS_H

/* For each material: its number, its state's size, and where the state has the named outputs. */
@constants

enum dmn_status {
  DMN_CONVERGED,
  DMN_FAILED,        /* no equilibrium; try a smaller step */
  DMN_OUT_OF_PLANE,  /* a 2D network was given a strain 13 or 23 */
  DMN_BEYOND_TABLES, /* the laws' tables do not reach the temperature */
  DMN_NO_PRESTRESS,  /* no strain gives the initial stress, or the point is in use already */
  DMN_NO_MATERIAL,
  DMN_BAD_INPUTS,    /* a family does not cover what the state starts with */
  DMN_NO_LENGTH      /* the material softens, but the state's LENGTH is not set */
};

#ifdef __cplusplus
extern "C" {
#endif

/* One step of duration dt, to a total strain and a rise above the stress-free temperature. At
 * finite strain, the strain is F and the stress is P. tangent[9 * i + j] is the derivative of
 * stress[i] by strain[j], and may be NULL. Nothing is changed unless it returns DMN_CONVERGED, so
 * pass a copy of the state until the step is accepted.
 *
 * A material for shells reads only the strains 11, 22 and 12. Its tangent is that of plane stress,
 * and has the transverse shear stiffness at the components 13 and 23. */
int dmn_update(int material, const double strain[9], double dt, double temperature, double *state,
               double stress[9], double *tangent);

/* Give a new point the Cauchy stress that it has at a rise above the stress-free temperature, or at
 * none. Its strain then counts from there. */
int dmn_prestress_at(int material, const double stress[9], double temperature, double *state);
int dmn_prestress(int material, const double stress[9], double *state);

#ifdef __cplusplus
}
#endif
#endif
