"""The tests that `-m quick` runs: the main path once, in about a minute on two cores.

Each entry is a file, or one test with all its cases. Prefer tests that use the shared fits of conftest.py.
"""

QUICK = {
    "solvers/test_fista.py",
    "solvers/test_geometry.py",
    "solvers/test_msbd.py",
    # A run
    "method/test_alignment.py",
    "method/test_api.py::test_bad_settings_are_named",
    "method/test_api.py::test_stopping_leaves_no_thread",
    "method/test_comparison.py::test_fistas_frames_hold_the_molecules_and_a_larger_weight_is_sparser",
    "method/test_recovery.py::test_the_psf_is_right_and_follows_the_conventions",
    "method/test_recovery.py::test_frames_are_sharp_registered_and_in_counts",
    "method/test_recovery.py::test_the_paper_method_solves_the_papers_model",
    "method/test_sharp.py::test_the_average_is_sharp_and_keeps_the_light",
    "method/test_verdict.py::test_noise_and_a_still_image_fail",
    "method/test_verdict.py::test_a_supplied_psf_is_checked_against_the_movie",
    "restore/test_pictures.py::test_a_picture_keeps_its_light_and_its_place",
    "restore/test_blind.py::test_a_stack_gives_its_aberrations_and_a_truer_picture",
    # A table
    "molecules/test_depth.py::test_z_has_the_right_scale_and_uncertainty",
    "molecules/test_depth.py::test_the_saved_stack_calibrates_the_next_movie_and_follows_the_alignment",
    "molecules/test_drift.py::test_a_wandering_drift_is_halved_and_fairly_stated",
    "molecules/test_localize.py::test_most_molecules_are_found_where_they_are",
    "molecules/test_localize.py::test_the_reconstruction_lies_exactly_over_the_movie",
    "molecules/test_table.py::test_linking_gives_a_row_for_each_blink_and_a_better_position",
    "molecules/test_table.py::test_filters_choose_the_rows_and_the_image_follows",
    "molecules/test_table.py::test_saved_results_open_again_and_suit_other_programs",
    "molecules/test_views.py::test_dyes_on_a_mirrored_bent_camera_with_its_gap_off_the_middle",
    "molecules/test_views.py::test_limits_drop_what_lies_between_and_all_of_it_reopens",
    # Reading, saving, and results of earlier releases
    "files/test_calibration.py::test_the_psf_and_the_sensor_are_applied_exactly",
    "method/test_findings.py",
    "files/test_calibration.py::test_files_of_format_4_open_whole",
    "files/test_calibration.py::test_verdicts_are_kept_apart_from_format_5_and_stand_for_all_before",
    "files/test_calibration.py::test_files_of_format_6_open_whole",
    "files/test_formats.py::test_flat_formats",
    "files/test_forms.py",
    "files/test_imports.py::test_each_programs_form_gives_the_true_molecules",
    "files/test_saving.py",
    "files/test_tables.py::test_each_kind_gives_the_same_molecules",
    "files/test_vendors.py::test_a_cut_off_file_gives_its_whole_frames_and_says_so",
    "live/test_growing_files.py::test_whole_frames_are_taken_as_they_come_and_a_half_one_is_waited_for",
    "promises/test_release_1.py",
    # The command and the dock
    "commands/test_run.py::test_run_writes_the_psf_and_a_summary",
    "commands/test_run.py::test_localize_writes_thunderstorms_table",
    "commands/test_run.py::test_unusable_input_is_refused_with_its_cause",
    "commands/test_run.py::test_a_batch_goes_on_past_a_bad_movie_and_a_rerun_skips_the_finished",
    "dock/test_contributions.py::test_the_manifest_is_valid",
    "dock/test_molecules.py::test_a_dragged_limit_filters_the_image_the_points_and_the_export",
    "dock/test_workflow.py::test_run_adds_the_true_psf_and_lazy_frames_in_the_sources_place",
    # The manual, and this list
    "test_docs.py::test_links_lead_somewhere",
    "test_docs.py::test_every_setting_and_public_name_is_listed",
    "test_quick.py",
}
